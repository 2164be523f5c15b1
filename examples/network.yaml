# A small network. `densecell apply examples/network.yaml --network campus` makes it; docs/api.md lists every field.
network:
  subchannels: 4
  bandwidth_hz: 20e6
  macro_limit_dbm: -100  # on each subchannel
  macro_margin_db: 1  # room for gains to drift
  solver: joint
  objective: proportional_fair
  link_model: nr

cell_defaults:
  max_downlink_dbm: 30
  max_uplink_dbm: 23

cells:  # x_m and y_m are east and north of the macro, for the map
  lobby: {x_m: 120, y_m: -45, min_downlink_bps: 5e6}
  canteen: {x_m: 180, y_m: 20}
  library: {x_m: 95, y_m: 110, duplex: half}
  car-park: {x_m: -60, y_m: 150, max_uplink_dbm: null}  # downlink only
