"""Trace a world file for `densecell demo --world FILE` in one of Sionna RT's city scenes, or in a scene of your own.

    python3 -m venv /tmp/tracing && /tmp/tracing/bin/pip install sionna-rt
    /tmp/tracing/bin/python examples/trace_city.py florence.npz --scene florence

Without an NVIDIA card it runs on the CPU, and needs a recent LLVM; older ones abort. On Debian, install libllvm19 and
set DRJIT_LIBLLVM_PATH=/usr/lib/x86_64-linux-gnu/libLLVM-19.so. The same seed gives the same places, but the tracer's
threads race, so gains differ a little from run to run.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import sionna.rt as rt  # chooses Mitsuba's back end, so it comes first

# isort: split
import mitsuba as mi
from scipy import ndimage

MACRO, STATION, USER = 0, 1, 2
CITIES = ("florence", "etoile", "munich", "san_francisco")
CREDIT = "Traced with Sionna RT in its {} scene. Map data © OpenStreetMap contributors, under the ODbL 1.0."

STATION_HEIGHT_M, USER_HEIGHT_M, MAST_M = 6.0, 1.5, 10.0
STATION_SPACING_M, USER_SPACING_M, GRID_M = 20.0, 2.0, 1.0
SOURCES_AT_ONCE = 4
TONES_PER_SUBCHANNEL = 8
DIFFUSE_LOSS_DB = 15.0
STEP_DB = 0.25  # coarse steps let the file compress


def surface_m(scene: rt.Scene, xy_m: np.ndarray, from_above: bool) -> np.ndarray:
    """The height of the first surface that a vertical ray meets at each spot; NaN outside the scene."""
    box = scene.mi_scene.bbox()
    start_m, way = (box.max.z + 1, -1.0) if from_above else (box.min.z - 1, 1.0)
    x_m, y_m = (mi.Float(np.ascontiguousarray(axis, np.float32)) for axis in xy_m.T)
    hit = scene.mi_scene.ray_intersect(mi.Ray3f(mi.Point3f(x_m, y_m, start_m), mi.Vector3f(0, 0, way)))
    return np.where(hit.is_valid().numpy(), hit.p.z.numpy(), np.nan)


def spread(spots_m: np.ndarray, count: int, spacing_m: float) -> np.ndarray:
    """The first `count` spots that keep their distance from each other."""
    chosen_m = np.empty((0, 3))
    for spot_m in spots_m:
        if len(chosen_m) == count:
            break
        if (np.linalg.norm(chosen_m - spot_m, axis=1) >= spacing_m).all():
            chosen_m = np.vstack((chosen_m, spot_m))
    if len(chosen_m) < count:
        sys.exit(f"The streets have room for {len(chosen_m)} of {count} nodes, {spacing_m:g} m apart: raise --side-m.")
    return chosen_m


def place(scene: rt.Scene, options: argparse.Namespace) -> np.ndarray:
    """[node, 3]: the macro on a mast above the roofs, then stations and users in the streets."""
    rng = np.random.default_rng(options.seed)
    axis_m = np.arange(-options.side_m / 2, options.side_m / 2, GRID_M)
    xy_m = options.centre_m + np.stack(np.meshgrid(axis_m, axis_m), axis=-1).reshape(-1, 2)
    ground_m, top_m = surface_m(scene, xy_m, from_above=False), surface_m(scene, xy_m, from_above=True)
    clear_of_walls = ndimage.binary_erosion((top_m - ground_m < 0.5).reshape(len(axis_m), -1))
    patch = ndimage.label(clear_of_walls, np.ones((3, 3)))[0].ravel()
    if not patch.any():
        sys.exit("There is no open ground in that square: move --centre-m.")
    in_a_street = patch == np.bincount(patch[patch > 0]).argmax()  # the other patches are courtyards
    streets_m = rng.permutation(np.column_stack((xy_m, ground_m))[in_a_street])
    stations_m = spread(streets_m, options.stations, STATION_SPACING_M) + np.array([0, 0, STATION_HEIGHT_M])
    users_m = spread(streets_m[::-1], options.users, USER_SPACING_M) + np.array([0, 0, USER_HEIGHT_M])

    skyline_m = np.nanpercentile(top_m, 90)
    under_it = xy_m[top_m <= skyline_m]
    macro_m = [*under_it[np.linalg.norm(under_it - options.centre_m, axis=1).argmin()], skyline_m + MAST_M]
    return np.vstack((macro_m, stations_m, users_m))


def trace(scene: rt.Scene, xyz_m: np.ndarray, options: argparse.Namespace) -> np.ndarray:
    """[node, node, subchannel]: linear gains over the paths with up to three reflections, or round an edge."""
    nodes, tones = len(xyz_m), options.subchannels * TONES_PER_SUBCHANNEL
    offsets_hz = ((np.arange(tones) + 0.5) / tones - 0.5) * options.bandwidth_hz
    scene.frequency = options.carrier_hz
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for node, position_m in enumerate(xyz_m.tolist()):
        scene.add(rt.Receiver(f"rx-{node}", position_m))
    senders = [rt.Transmitter(f"tx-{slot}", [0.0, 0.0, 0.0]) for slot in range(SOURCES_AT_ONCE)]
    scene.add(senders)

    gain, solver = np.zeros((nodes, nodes, options.subchannels)), rt.PathSolver()
    effort = {"samples_per_src": options.rays, "max_num_paths_per_src": 10 * options.rays, "seed": options.seed}
    for first in range(0, nodes, SOURCES_AT_ONCE):
        # The last block wraps round: one of another size would be compiled anew.
        block = (first + np.arange(SOURCES_AT_ONCE)) % nodes
        for sender, node in zip(senders, block.tolist(), strict=True):
            sender.position = (xyz_m[node] + [0, 0, 0.01]).tolist()  # not on top of its own receiver
        paths = solver(scene, max_depth=3, refraction=False, diffraction=True, **effort)
        amplitude, delay_s = paths.cir(normalize_delays=False, out_type="numpy")
        amplitude, delay_s = amplitude[:, 0, :, 0, :, 0], delay_s.reshape(nodes, len(block), -1)
        for receiver, slot in np.argwhere(amplitude.any(axis=2)):
            found = np.flatnonzero(np.nan_to_num(amplitude[receiver, slot]))
            turns = np.outer(delay_s[receiver, slot, found], offsets_hz)
            response = amplitude[receiver, slot, found] @ np.exp(-2j * np.pi * turns)
            gain[receiver, block[slot]] = (np.abs(response) ** 2).reshape(options.subchannels, -1).mean(axis=1)
        print(f"Traced {min(first + SOURCES_AT_ONCE, nodes)} of {nodes} nodes.", file=sys.stderr)
    # A link is the same both ways. Where the two differ, the weaker has most likely missed a path.
    stronger = gain.sum(axis=2) >= gain.sum(axis=2).T
    upper = np.where(stronger[..., None], gain, gain.swapaxes(0, 1)) * np.triu(np.ones((nodes, nodes)), 1)[..., None]
    return upper + upper.swapaxes(0, 1)


def diffuse_floor(xyz_m: np.ndarray) -> np.ndarray:
    """[node, node, 1]: rays miss weak, scattered paths, so every pair also gets a small part of an urban law."""
    distance_km = np.maximum(np.linalg.norm(xyz_m[:, None] - xyz_m, axis=2), 1.0) / 1000
    return np.asarray(10 ** (-(140.7 + 36.7 * np.log10(distance_km) + DIFFUSE_LOSS_DB) / 10))[..., None]


def main(options: argparse.Namespace) -> None:
    scene = rt.load_scene(getattr(rt.scene, options.scene) if options.scene in CITIES else options.scene)
    xyz_m = place(scene, options)
    gain = trace(scene, xyz_m, options) + diffuse_floor(xyz_m)
    kind = np.repeat([MACRO, STATION, USER], [1, options.stations, options.users])
    strongest_station = gain[kind == USER][:, kind == STATION].sum(axis=2).argmax(axis=1)
    np.savez_compressed(
        options.file,
        gain_db=(np.round(10 * np.log10(gain) / STEP_DB) * STEP_DB).astype(np.float16),
        kind=kind,
        cell=np.r_[-1, np.arange(options.stations), strongest_station],
        xyz_m=xyz_m.astype(np.float32),
        bandwidth_hz=options.bandwidth_hz,
        allow_pickle=False,
        **({"credit": CREDIT.format(options.scene)} if options.scene in CITIES else {}),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path, help="the .npz to write")
    parser.add_argument("--scene", default="florence", help=f"{', '.join(CITIES)}, or a Mitsuba scene's XML file")
    parser.add_argument("--centre-m", type=float, nargs=2, default=[-40.0, -60.0], metavar=("X", "Y"))
    parser.add_argument("--side-m", type=float, default=300.0, help="of the square that the nodes stand in")
    parser.add_argument("--stations", type=int, default=36)
    parser.add_argument("--users", type=int, default=155)
    parser.add_argument("--subchannels", type=int, default=24)
    parser.add_argument("--bandwidth-hz", type=float, default=100e6)
    parser.add_argument("--carrier-hz", type=float, default=3.5e9)
    parser.add_argument("--rays", type=int, default=10_000, help="from each node; the time taken grows with it")
    parser.add_argument("--seed", type=int, default=0)
    main(parser.parse_args())
