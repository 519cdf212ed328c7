/** In an EVPN fabric: the traffic that each failure loses, with the default timers, and the cost of a frame. */
import { frameCost } from "../evpn/frame-cost.js";
import { losses } from "../evpn/losses.js";
import type { Table } from "../table.js";

export async function run(progress: (text: string) => void): Promise<Table[]> {
  return [await frameCost(progress), await losses(progress)];
}
