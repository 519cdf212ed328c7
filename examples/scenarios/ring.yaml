title: A ring of three loses a peer link and regains it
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
  b: { like: a, portal: { number: 2 } }
  c: { like: a, portal: { number: 3 } }
  partner:
    lags: { up: { members: [to-a, to-b, to-c], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
hosts: { server: partner:net, host-a: a:net, host-b: b:net, host-c: c:net }
cables:
  - [a:east, b:west]
  - [b:east, c:west]
  - [c:east, a:west]
  - [a:eth0, partner:to-a]
  - [b:eth0, partner:to-b]
  - [c:eth0, partner:to-c]
streams:
  - { from: server, to: host-a, vlan: 10, start: 5 }
events:
  - at: 5
    expect:
      a: { portal: { state: formed, topology: ring } }
      b: { portal: { state: formed, topology: ring } }
      c: { portal: { state: formed, topology: ring } }
  - { at: 6, cut: a:east }
  - { at: 6.05, send: { from: server, to: broadcast, vlan: 10, reaches: [host-a, host-b, host-c] } }
  - at: 7
    expect:
      a: { portal: { state: formed, topology: chain } }
      b: { portal: { state: formed, topology: chain } }
      c: { portal: { state: formed, topology: chain } }
  - { at: 8, mend: a:east }
  - at: 9
    expect:
      a: { portal: { state: formed, topology: ring } }
      b: { portal: { state: formed, topology: ring } }
      c: { portal: { state: formed, topology: ring } }
