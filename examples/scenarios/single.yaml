title: A single portal system
systems:
  a:
    portal:
      protocol: drcp
      number: 1
      mac: "02:00:00:00:00:aa"
      peer-links: [east, west]
      startup-wait: 1
    lags: { server: { id: 1, members: [eth0], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
  partner:
    lags: { up: { members: [to-a], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
hosts: { server: partner:net, host-a: a:net }
cables:
  - [a:eth0, partner:to-a]
events:
  - { at: 5, expect: { a: { portal: { topology: single, error: null } } } }
  - { at: 5, send: { from: server, to: broadcast, vlan: 10, reaches: [host-a] } }
