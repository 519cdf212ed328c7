import assert from "node:assert/strict";
import { peerPortName } from "../../../../control/base/model/forwarding.js";
import { Rack } from "./rack.js";

const MAX_LINKS = 2;

/** Each returns its own undoing. */
const FAULTS: ((rack: Rack, number: number) => () => void)[] = [
  (rack, number) => (rack.machine(number).crash(), () => rack.machine(number).boot()),
  (rack, number) => (rack.machine(number).leave(), () => rack.machine(number).boot()),
  (rack, number) => (rack.machine(number).restartDaemon(rack.sim.random.scale(5, 5000)), () => {}),
  (rack, number) => (rack.machine(number).hang(rack.sim.random.scale(5, 5000)), () => {}),
  (rack, number) => cut(rack, `s${number}:eth1`),
  (rack, number) => cut(rack, `s${number}:peer0`),
  (rack) => cut(rack, "sync:trunk"),
  (rack, number) => {
    const cable = rack.sim.cable(`s${number}:peer0`);
    cable.impair({ loss: 0.3, jitter: 5 });
    return () => cable.impair({ loss: 0, jitter: 0 });
  },
];

function cut(rack: Rack, end: string): () => void {
  rack.sim.cable(end).cut();
  return () => rack.sim.cable(end).mend();
}

function assertSettled(rack: Rack): void {
  const roles = rack.roles().split(" ");
  assert.deepEqual(roles.filter((role) => role !== "slave").sort(), ["backup", "master"]);
  assert.equal(rack.aggregated().split(" ").length, MAX_LINKS);
  const members = rack.numbers.map((number) => rack.members(`s${number}`).eth1);
  assert.equal(new Set(members.map((member) => member["system-id"])).size, 1);
  assert.equal(new Set(members.map((member) => member["port-num"])).size, members.length);
  rack.assertDelivery();
  const [first, ...others] = rack.numbers.map((number) => {
    const { system, mac } = rack.machine(number);
    return system.showFdb().map((entry) => `${entry.mac} ${entry.port.replace("edge", peerPortName(mac))}`);
  });
  for (const fdb of others) assert.deepEqual(fdb, first);
}

/** The simulator's own schedules check forwarding and masters; these add backups, port plans and the FDB. */
describe("MSLACP after random faults", () => {
  [2, 2, 3, 4, 16].forEach((systems, seed) => {
    it(`agrees on roles, ports and addresses with ${systems} systems, seed ${seed}`, function () {
      this.timeout(120_000);
      const rack = new Rack({
        systems,
        seed,
        keepalive: seed % 2 === 0,
        far: [2, 4, 6],
        hosts: [1, systems],
        lag: { "max-links": MAX_LINKS },
      });
      const { random } = rack.sim;
      rack.sim.run(random.integer(1, 10_000));
      const open: (() => void)[] = [];
      for (let left = 8; left > 0; left--) {
        open.push(random.pick(FAULTS)(rack, random.pick(rack.numbers)));
        rack.undelivered();
        rack.sim.run(random.scale(1, 4000));
        if (random.chance(0.5)) open.shift()?.();
      }
      for (const undo of open) undo();
      rack.sim.run(15_000);
      assertSettled(rack);
    });
  });
});
