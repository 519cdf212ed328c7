/** What health and metrics say of the fabric. */
import type { EvpnView } from "../../portal/evpn/standing.js";

type Sample = readonly [labels: Record<string, string>, value: number | boolean];
type Family = readonly [name: string, help: string, samples: readonly Sample[]];

export function evpnWeaknesses(evpn?: EvpnView): string[] {
  return evpn?.enabled ? evpn.problems.map((problem) => `evpn: ${problem}`) : [];
}

export function evpnFamilies({ evpn }: { evpn?: EvpnView }): Family[] {
  if (!evpn?.enabled) return [];
  const vnis = evpn.vnis.map((view) => ({
    labels: { vlan: String(view.vlan), vni: String(view.vni) },
    view,
  }));
  return [
    [
      "xlag_evpn_advertised",
      "Whether this system offers the shared tunnel address.",
      [[{}, evpn.advertised]],
    ],
    ["xlag_evpn_sending", "Whether this system sends to the fabric itself.", [[{}, evpn.sends === "itself"]]],
    [
      "xlag_evpn_frr_up",
      "Whether the daemon of FRR runs.",
      Object.entries(evpn.frr).map(([daemon, runs]) => [{ daemon }, runs]),
    ],
    [
      "xlag_evpn_uplink_usable",
      "Whether the uplink has carrier and an MTU that is large enough.",
      Object.entries(evpn.uplinks).map(([name, { state, mtu }]) => [
        { interface: name },
        state === "up" && (mtu ?? 0) >= evpn["needed-mtu"],
      ]),
    ],
    [
      "xlag_evpn_vni_up",
      "Whether the devices of the VNI could be made.",
      vnis.map(({ labels, view }) => [labels, view.problem === null]),
    ],
    [
      "xlag_evpn_remote_vteps",
      "Remote tunnel endpoints of the VNI.",
      vnis.map(({ labels, view }) => [labels, view["remote-vteps"].length]),
    ],
    [
      "xlag_evpn_addresses",
      "Addresses that this system advertises, and that it has from the fabric.",
      vnis.flatMap(({ labels, view }) =>
        (["local", "remote"] as const).map((side): Sample => [
          { ...labels, side },
          view[`${side}-addresses`],
        ]),
      ),
    ],
  ];
}
