import assert from "node:assert/strict";
import type { LldpView } from "../../control/protocols/lldp/view.js";
import { Cable, eventually, Xlag } from "../../control/tools/lab/index.js";
import { useLab } from "../support/lab.js";

const CABLING = [
  "host1 tor1",
  "host2 tor2",
  "tor1 spine1",
  "tor1 spine2",
  "tor2 spine1",
  "tor2 spine2",
  "spine1 core",
  "spine2 core",
];

describe("topology recognition among real daemons", function () {
  const lab = useLab(this);
  const systems = new Map<string, Xlag>();
  const cables = new Map<string, Cable>();

  function system(name: string): Xlag {
    const found = systems.get(name) ?? new Xlag(lab, name);
    systems.set(name, found);
    return found;
  }

  async function levels(): Promise<string> {
    const views = await Promise.all(
      [...systems.keys()].sort().map((name) => system(name).show<LldpView>("lldp")),
    );
    return views.map((view) => `${view["system-name"]}=${view.level}`).join(" ");
  }

  function reach(expected: string): Promise<void> {
    return eventually("the levels", async () => assert.equal(await levels(), expected));
  }

  function orient(name: string, expected: Record<string, string>): Promise<void> {
    return eventually(`the ports of ${name}`, async () => {
      const { ports } = await system(name).show<LldpView>("lldp");
      assert.deepEqual(
        Object.fromEntries(Object.entries(ports).map(([port, view]) => [port, view.orientation])),
        expected,
      );
    });
  }

  before(async () => {
    for (const ends of CABLING) {
      const [lower = "", upper = ""] = ends.split(" ");
      cables.set(ends, new Cable([system(lower), `to-${upper}`], [system(upper), `to-${lower}`]));
    }
    for (const [name, xlag] of systems) {
      const topology = { "device-type": name.startsWith("host") ? "end-station" : "bridge" };
      xlag.configure({ lldp: { interfaces: xlag.cabled(), topology } });
    }
    await Promise.all([...systems.values()].map((xlag) => xlag.start()));
  });

  it("finds the levels and orientations of a Clos", async () => {
    await reach("core=3 host1=0 host2=0 spine1=2 spine2=2 tor1=1 tor2=1");
    await orient("spine1", { "to-tor1": "downlink", "to-tor2": "downlink", "to-core": "uplink" });
  });

  it("raises a spine that loses its ToRs", async () => {
    for (const ends of ["tor1 spine1", "tor2 spine1"]) cables.get(ends)?.cut();
    await reach("core=3 host1=0 host2=0 spine1=4 spine2=2 tor1=1 tor2=1");
    await orient("core", { "to-spine1": "uplink", "to-spine2": "downlink" });
    for (const ends of ["tor1 spine1", "tor2 spine1"]) cables.get(ends)?.restore();
    await reach("core=3 host1=0 host2=0 spine1=2 spine2=2 tor1=1 tor2=1");
  });

  it("returns to unknown without end stations", async () => {
    for (const ends of ["host1 tor1", "host2 tor2"]) cables.get(ends)?.cut();
    await reach("core=null host1=0 host2=0 spine1=null spine2=null tor1=null tor2=null");
  });
});
