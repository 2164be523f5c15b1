NS3_HEADER := /usr/include/ns3/lte-module.h
NS3_PROGRAM := build/ns3/lte_cells

.PHONY: ns3 ns3-benchmark

ns3: install $(NS3_PROGRAM)
	@$(BIN)/python -m examples.ns3 $(ARGS)

ns3-benchmark: install $(NS3_PROGRAM)
	@$(BIN)/python -m benchmarks.ns3 $(ARGS)

# The libraries are named here because Debian's pkg-config files for ns-3 hold a broken flag.
$(NS3_PROGRAM): examples/ns3/lte_cells.cc examples/ns3/downloads.h | $(NS3_HEADER)
	@echo "Compiling $@ against ns-3 ..." >&2
	@mkdir -p $(@D)
	@$(CXX) -std=c++17 -O1 -Wall -o $@.$$$$ $< \
		$(addprefix -lns3-,lte spectrum propagation mobility internet network core) && mv $@.$$$$ $@

$(NS3_HEADER):
	@command -v apt-get >/dev/null || { echo "This example needs ns-3 3.37, as in Debian 12's libns3-dev." >&2; exit 1; }
	@echo "Installing Debian's libns3-dev ..." >&2
	$(if $(filter 0,$(shell id -u)),,sudo) sh -c 'apt-get update -qq && apt-get install -y -qq --no-install-recommends libns3-dev'
