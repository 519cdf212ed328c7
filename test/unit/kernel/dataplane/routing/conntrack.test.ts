import assert from "node:assert/strict";
import { explainRefusal } from "../../../../../control/kernel/dataplane/routing/conntrack.js";

describe("a kernel that refuses routing.connmark", () => {
  const refusal = (code, words) =>
    Object.assign(new Error(`load BPF programs: (libbpf: ${words})`), { code });

  it("is said to lack the module, the privilege or the functions", () => {
    const missing = refusal(
      "EINVAL",
      "extern (func ksym) 'bpf_ct_release': not found in kernel or module BTFs",
    );
    assert.match(explainRefusal(missing, false), /needs the module nf_conntrack/);
    assert.match(explainRefusal(missing, true), /needs bpf_xdp_ct_lookup/);
    assert.match(
      explainRefusal(refusal("EPERM", "failed to iterate BTF objects: -1"), true),
      /needs CAP_SYS_ADMIN/,
    );
  });
});
