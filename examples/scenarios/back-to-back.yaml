# Each portal picks by itself. Service 10 takes link 1 (10 modulo 2 = element 0) in both directions.
title: Two portals back to back, with congruent services
systems:
  a1:
    portal: { protocol: drcp, number: 1, mac: "02:00:00:00:00:aa", peer-links: [peer] }
    lags:
      nni:
        id: 1
        members: [eth0]
        vlans: [10-13]
        links: { eth0: { number: 1 } }
        port-algorithm: c-vid
        discard-wrong-conversation: on
        picking: { bundles: [{ services: [10-11], nodes: [2, 1] }] }
    ports: { net: { vlans: [10-13] } }
  a2: { like: a1, portal: { number: 2 }, lags: { nni: { links: { eth0: { number: 2 } } } } }
  b1: { like: a1, portal: { mac: "02:00:00:00:00:bb" }, lags: { nni: { picking: { bundles: [] } } } }
  b2: { like: b1, portal: { number: 2 }, lags: { nni: { links: { eth0: { number: 2 } } } } }
hosts: { west: a1:net, east: b2:net }
cables:
  - [a1:peer, a2:peer]
  - [b1:peer, b2:peer]
  - [a1:eth0, b1:eth0]
  - [a2:eth0, b2:eth0]
events:
  - { at: 5, send: { from: west, to: east, vlan: 10, reaches: [east] } }
  - { at: 5.1, send: { from: east, to: west, vlan: 10, reaches: [west] } }
  - { at: 6, cut: a1:eth0 }
  - { at: 6.05, send: { from: west, to: east, vlan: 10, reaches: [east] } }
  - { at: 6.05, send: { from: east, to: west, vlan: 10, reaches: [west] } }
