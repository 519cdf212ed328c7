title: An MSLACP group of four loses its master
systems:
  a:
    portal:
      protocol: mslacp
      peer-links: [sync]
      key: secret
      priority: 400
    lags: { server: { id: 1, members: [eth0] } }
    ports: { net: {} }
  b: { like: a, portal: { priority: 300 } }
  c: { like: a, portal: { priority: 200 } }
  d: { like: a, portal: { priority: 100 } }
  partner:
    lags: { up: { members: [to-a, to-b, to-c, to-d] } }
    ports: { net: {} }
switches: [sync]
hosts: { server: partner:net, client: d:net }
cables:
  - [a:sync, sync]
  - [b:sync, sync]
  - [c:sync, sync]
  - [d:sync, sync]
  - [a:eth0, partner:to-a]
  - [b:eth0, partner:to-b]
  - [c:eth0, partner:to-c]
  - [d:eth0, partner:to-d]
streams:
  - { from: server, to: client, start: 12 }
events:
  - at: 12
    expect:
      a: { portal: { state: formed, role: master } }
      b: { portal: { state: formed, role: backup } }
      c: { portal: { state: formed, role: slave } }
      d: { portal: { state: formed, role: slave } }
  - { at: 13, crash: a }
  - { at: 13.05, send: { from: server, to: broadcast, reaches: [client] } }
  - { at: 22, expect: { b: { portal: { role: master } }, c: { portal: { role: backup } } } }
