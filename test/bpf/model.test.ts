import assert from "node:assert/strict";
import { addressKey } from "../../control/base/model/fdb.js";
import { forward } from "../../control/base/model/forward.js";
import { BPDU_ADDRESS } from "../../control/base/model/guards.js";
import { isGroupMac, ZERO_MAC } from "../../control/base/wire/mac.js";
import { SLOWDOWN } from "../../control/tools/lab/wait.js";
import { encodeFrame } from "./support/frames.js";
import { Dice, randomArrival, randomFdb, randomState } from "./support/random-switch.js";
import { listed, PEER_LINKS, PORTS, Rig, until } from "./support/rig.js";

const STATES = Number(process.env.XLAG_MODEL_STATES ?? 40 / Math.min(SLOWDOWN, 4));
const FRAMES_PER_STATE = 30;
/** In ms. A sighting is not repeated sooner, even if its port's number has since passed to another port. */
const REPORT_AGAIN = 30;

const PATHS = {
  "in XDP": [],
  "in tc": [...PORTS, ...PEER_LINKS],
  "with some interfaces in tc": ["e1", "e4", "k1"],
};

async function checkLearning(rig, fdb, seen, sendAgain) {
  const known = seen && fdb.get(addressKey(seen));
  const hit = known?.port === seen?.port && known?.static === false;
  const hits = [...rig.plane.sweepHits()];
  assert.deepEqual(hits, hit ? [{ mac: seen.mac, vlan: seen.vlan }] : []);
  if (seen === null || hit || known?.static || isGroupMac(seen.mac) || seen.mac === ZERO_MAC) return;
  const reported = () =>
    rig.sightings.some((each) => addressKey(each) === addressKey(seen) && each.port === seen.port);
  const end = performance.now() + REPORT_AGAIN;
  await until("the first report, or its turn to pass", () => reported() || performance.now() > end);
  if (!reported()) await sendAgain();
  await until(`a sighting of ${JSON.stringify(seen)}`, reported);
}

for (const [title, tc] of Object.entries(PATHS)) {
  describe(`the programs ${title}`, function () {
    this.timeout(600_000);
    let rig;
    before(() => (rig = new Rig({ tc, hosts: { lan0: {} } })));
    after(() => rig?.close());

    it("send the same bytes, drop for the same reasons and learn the same as the model", async () => {
      const dice = new Dice(1_000_000 * (tc.length + 1));
      const outcomes = new Set();
      let state;
      for (let round = 0; round < STATES; round++) {
        state = randomState(dice, state);
        await rig.apply(state);
        const changes = randomFdb(dice, state);
        rig.plane.writeFdb(changes);
        const fdb = new Map(
          changes.filter(({ port }) => port !== null).map((entry) => [addressKey(entry), entry]),
        );
        const leaseHolds = dice.chance(90);
        rig.plane.renewLease(leaseHolds ? 3_600_000 : -1000);

        for (let count = 0; count < FRAMES_PER_STATE; count++) {
          const { ingress, frame } = randomArrival(dice, state);
          const priority = frame.tag === null ? 0 : dice.below(8);
          const form = {
            payload: dice.bytes(
              dice.one([50, 50, 600, frame.flow.destination === BPDU_ADDRESS ? 900 : 1440]),
            ),
            priority,
            dscp: dice.one([0, dice.below(64)]),
            syncVlan: state.portal.syncVlan,
            udpRoom: state.portal.udpRoom,
            switched: state.tag,
          };
          // Either envelope is taken, whichever this system sends.
          const arriving = encodeFrame(frame, { ...form, udpRoom: dice.one([0, 1518]) });
          const model = forward(
            { state, leaseHolds, lookup: (address) => fdb.get(addressKey(address)) },
            ingress,
            frame,
          );
          const context = JSON.stringify({ round, count, ingress, frame, model: model.dropped });

          // The first frame marks a known source as seen, so the second may take the express path.
          for (let sends = tc.includes(ingress) ? 1 : 2; sends > 0; sends--) {
            const real = await rig.send(ingress, arriving, model.sent.length).catch((error) => {
              throw new Error(`${error.message}: ${context}`);
            });
            const wanted = model.sent.map((each) => ({
              name: each.interface,
              frame: encodeFrame(each.frame, form),
            }));
            assert.deepEqual(real.drops, model.dropped === null ? [] : [model.dropped], context);
            assert.deepEqual(listed(real.out), listed(wanted), context);
          }
          await checkLearning(rig, fdb, model.seen, () => rig.send(ingress, arriving, model.sent.length));
          outcomes.add(model.dropped ?? (model.sent.length > 1 ? "flooded" : "sent"));
        }
      }
      assert.ok(["sent", "flooded", "vlan", "same-port"].every((outcome) => outcomes.has(outcome)));
    });
  });
}
