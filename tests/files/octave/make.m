% Makes the files in this folder: octave-cli make.m && gzip -9nf *.h5 *.txt *.bin
save_header_format_string("# Created by Octave");
G = [-60 -75 -Inf; -97 -66 -99; -70 -88 -58];
linear = 10 .^ (G / 10);

mask = G > -70; sparse_mask = sparse(mask); names = ["ab"; "cd"]; fc = 3.5; steps = 1:3; notes = {"a", 1}; none = [];
save -hdf5 beside_others.h5 G mask sparse_mask names fc steps notes none

single_db = single(G); whole_db = int16(max(G, -250)); h = sqrt(linear) * exp(1i); cube = cat(3, G, G - 1, G - 2);
S = sparse(linear); Sh = sparse(h); S_db = G; S_db(isinf(G)) = 0; S_db = sparse(S_db);
net.G = G; net.inner.S = S;
save -hdf5 kinds.h5 single_db whole_db h cube S Sh S_db net

save -text matrix.txt G
save -text sparse.txt S
save -text cube.txt cube
save -binary matrix.bin G
