title: A chain of three, whose middle system starts last
systems:
  a:
    portal:
      protocol: drcp
      number: 2
      mac: "02:00:00:00:00:aa"
      peer-links: [east, west]
      startup-wait: 1
      keepalive: { address: 192.0.2.1, peers: [192.0.2.2, 192.0.2.3] }
    lags: { server: { id: 1, members: [eth0], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
  b:
    {
      like: a,
      off: true,
      portal: { number: 3, keepalive: { address: 192.0.2.2, peers: [192.0.2.1, 192.0.2.3] } },
    }
  c: { like: a, portal: { number: 1, keepalive: { address: 192.0.2.3, peers: [192.0.2.1, 192.0.2.2] } } }
  partner:
    lags: { up: { members: [to-a, to-b, to-c], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
hosts: { server: partner:net, host-a: a:net, host-b: b:net, host-c: c:net }
cables:
  - [a:east, b:west]
  - [b:east, c:west]
  - [a:eth0, partner:to-a]
  - [b:eth0, partner:to-b]
  - [c:eth0, partner:to-c]
events:
  - { at: 2, boot: b }
  - at: 9
    expect:
      a: { portal: { state: formed, topology: chain } }
      b: { portal: { state: formed, topology: chain } }
      c: { portal: { state: formed, topology: chain } }
  - { at: 9, send: { from: server, to: broadcast, vlan: 10, reaches: [host-a, host-b, host-c] } }
  - { at: 9, send: { from: host-a, to: broadcast, vlan: 11, reaches: [server, host-b, host-c] } }
