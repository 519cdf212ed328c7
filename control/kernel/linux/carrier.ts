import { type Closable, native } from "./native.js";
import { sharedNetlink } from "./netlink.js";

const SHORTEST_PERIOD = 2;
const LONGEST_PERIOD = 50;
const SHARE_OF_CORE = 0.015;

/**
 * Reports each interface's carrier once and then on every change, without the delay of up to a second that
 * link events have. Polling slows down to keep within its share of a core. An interface that is absent, or
 * whose driver cannot say, is not reported.
 */
export function watchCarrier(
  names: readonly string[],
  onChange: (name: string, carrier: boolean) => void,
): Closable {
  let open = true;
  const watcher = new native.CarrierWatcher(
    sharedNetlink("route").fd,
    names,
    SHORTEST_PERIOD,
    LONGEST_PERIOD,
    SHARE_OF_CORE,
    (index, carrier) => {
      const name = names[index];
      if (open && name !== undefined) onChange(name, carrier);
    },
  );
  return {
    close: () => {
      open = false;
      watcher.close();
    },
  };
}
