title: A pair loses a link, a system and its peer link
systems:
  a:
    portal:
      protocol: drcp
      number: 1
      mac: "02:00:00:00:00:aa"
      peer-links: [east, west]
      startup-wait: 1
      keepalive: { address: 192.0.2.1, peers: [192.0.2.2] }
    lags: { server: { id: 1, members: [eth0], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
  b: { like: a, portal: { number: 2, keepalive: { address: 192.0.2.2, peers: [192.0.2.1] } } }
  partner:
    lags: { up: { members: [to-a, to-b], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
hosts: { server: partner:net, host-a: a:net, host-b: b:net }
cables:
  - [a:east, b:west]
  - [a:eth0, partner:to-a]
  - [b:eth0, partner:to-b]
streams:
  - { from: server, to: host-a, vlan: 10, start: 5 }
events:
  - at: 5
    expect:
      a: { portal: { state: formed, topology: pair } }
      b: { portal: { state: formed, topology: pair } }
  - { at: 5, send: { from: server, to: broadcast, vlan: 10, reaches: [host-a, host-b] } }
  - { at: 6, cut: a:eth0 }
  - { at: 6.05, send: { from: host-a, to: broadcast, vlan: 10, reaches: [server, host-b] } }
  - { at: 7, mend: a:eth0 }
  - { at: 11, crash: b }
  - { at: 11.05, send: { from: server, to: broadcast, vlan: 10, reaches: [host-a] } }
  - { at: 12, boot: b }
  - { at: 16, cut: a:east }
  - { at: 16.05, send: { from: server, to: broadcast, vlan: 10, reaches: [host-a] } }
  - at: 17
    expect: { b: { lags: { server: { members: { eth0: { reason: { contains: split brain } } } } } } }
  - { at: 18, mend: a:east }
  - at: 22
    expect:
      a: { portal: { state: formed, error: null } }
      b: { portal: { state: formed, error: null } }
