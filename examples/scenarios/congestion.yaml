title: A congested peer link is not a cut
systems:
  a:
    portal:
      protocol: drcp
      number: 1
      mac: "02:00:00:00:00:aa"
      peer-links: [peer]
      keepalive: { address: 198.51.100.1, peers: [198.51.100.2] }
    ports: { net: {} }
  b:
    like: a
    portal: { number: 2, keepalive: { address: 198.51.100.2, peers: [198.51.100.1] } }
hosts: { sender: a:net, receiver: b:net }
cables:
  - [a:peer, b:peer]
streams:
  # 12 Mbit/s
  - { from: sender, to: receiver, start: 4 }
events:
  - { at: 0.5, impair-keepalive: { delay: 20ms } }
  - { at: 4, impair: { cable: a:peer, rate: 9, queue: 32 } }
  - { at: 4.2, clear-fdb: b }
  - { at: 4.4, expect: { a: { portal: { state: formed, lost: [] } } } }
  # A real cut, which the slow keepalive must not turn into a death.
  - { at: 4.5, cut: a:peer }
  - { at: 4.53, expect: { a: { portal: { lost: [{ verdict: asking }] } } } }
  - { at: 4.7, expect: { a: { portal: { lost: [{ verdict: split-brain }] } } } }
duration: 4.9
