/** Tells the operator of what changes in the view of the gateways. */
import type { Notice } from "../../base/model/events.js";
import type { Mac } from "../../base/wire/mac.js";
import type { GatewaysView } from "../../portal/gateway/view.js";

export class GatewayLog {
  private problems: readonly string[] = [];
  private deputies = new Map<string, Mac | null>();

  constructor(private readonly onNotice: (notice: Notice) => void) {}

  follow({ problems, interfaces }: GatewaysView): void {
    for (const message of problems)
      if (!this.problems.includes(message)) this.onNotice({ level: "warn", subject: "routing", message });
    this.problems = problems;
    const deputies = new Map(Object.entries(interfaces).map(([name, view]) => [name, view["handed-to"]]));
    for (const [subject, deputy] of deputies) {
      if (deputy === (this.deputies.get(subject) ?? null)) continue;
      const message =
        deputy === null ? "takes the gateway's frames again" : `hands the gateway's frames to ${deputy}`;
      this.onNotice({ level: "info", subject, message });
    }
    this.deputies = deputies;
  }
}
