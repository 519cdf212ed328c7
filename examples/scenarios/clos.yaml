title: Topology Recognition in a three-layer Clos
systems:
  server1: { lldp: { interfaces: [up], topology: { device-type: end-station } } }
  server2: { like: server1 }
  server3: { like: server1 }
  server4: { like: server1 }
  tor1: { lldp: { interfaces: [down1, down2, up1, up2], topology: { device-type: bridge } } }
  tor2: { like: tor1 }
  spine1: { like: tor1, lldp: { topology: { device-type: router } } }
  spine2: { like: spine1 }
  core1: { like: spine1 }
  core2: { like: spine1 }
cables:
  - [server1:up, tor1:down1]
  - [server2:up, tor1:down2]
  - [server3:up, tor2:down1]
  - [server4:up, tor2:down2]
  - [tor1:up1, spine1:down1]
  - [tor1:up2, spine2:down1]
  - [tor2:up1, spine1:down2]
  - [tor2:up2, spine2:down2]
  - [spine1:up1, core1:down1]
  - [spine1:up2, core2:down1]
  - [spine2:up1, core1:down2]
  - [spine2:up2, core2:down2]
events:
  - at: 10
    expect:
      server1: { lldp: { level: 0 } }
      tor1: { lldp: { level: 1, ports: { up1: { orientation: uplink } } } }
      spine2: { lldp: { level: 2, ports: { down1: { orientation: downlink } } } }
      core1: { lldp: { level: 3 } }
  # Cut off from its ToRs, a spine is four hops from the nearest server.
  - { at: 11, cut: spine2:down1 }
  - { at: 11, cut: spine2:down2 }
  - { at: 25, expect: { spine2: { lldp: { level: 4 } }, core1: { lldp: { level: 3 } } } }
