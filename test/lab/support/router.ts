/** Subnets 10.0.N.0/24 and fd00:N::/64 on VLANs 1 and 2, with the gateway at .1 on every router. */
export const ANYCAST_MAC = "02:00:5e:00:01:01";

function enableIpv6(namespace, name) {
  namespace.sysctl({ [`net.ipv6.conf.${name}.disable_ipv6`]: 0 });
}

/** Each router also has an address of its own, which comes first so that its own sessions use it. */
export function makeRouter(system, own) {
  system.sysctl({ "net.ipv4.ip_forward": 1, "net.ipv6.conf.all.forwarding": 1 });
  for (const subnet of [1, 2]) {
    const name = `lan${subnet}`;
    enableIpv6(system, name);
    system.ip(
      ...[own, 1].map((last) => `address add 10.0.${subnet}.${last}/24 dev ${name}`),
      `address add fd00:${subnet}::${own}/64 dev ${name} nodad`,
      `address add fd00:${subnet}::1/64 dev ${name} preferred_lft 0`,
    );
  }
}

export function joinSubnet(host, subnet, last) {
  const [address, address6] = [`10.0.${subnet}.${last}`, `fd00:${subnet}::${last}`];
  enableIpv6(host.namespace, host.name);
  host.namespace.ip(
    `address add ${address}/24 dev ${host.name}`,
    `address add ${address6}/64 dev ${host.name} nodad`,
    `route add default via 10.0.${subnet}.1`,
    `route add default via fd00:${subnet}::1`,
  );
  return { ...host, address, address6 };
}

export function neighbour(namespace, address) {
  return JSON.parse(namespace.run("ip", "-json", "neighbour", "show", address))[0];
}
