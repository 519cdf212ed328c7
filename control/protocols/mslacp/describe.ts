/** An MSLACP frame's payload as `xlag decode` prints it. The key field is left out: it may be the password. */
import { accept, type Decoded } from "../../base/wire/decoded.js";
import { decodePayload } from "./frame.js";

function kebabCase(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(kebabCase);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, field]) => [
      key.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`),
      kebabCase(field),
    ]),
  );
}

export function describeMslacp(bytes: Buffer): Decoded<Record<string, unknown>> {
  const decoded = decodePayload(bytes);
  if (!decoded.ok) return decoded;
  const { type, sender, authentication, stamp, packets, sealed } = decoded.value;
  return accept({
    type,
    "local-system-id": sender,
    authentication,
    ...stamp,
    ...(sealed && { "encrypted-octets": sealed.ciphertext.length }),
    packets: packets.map(({ id, identity, body }) => {
      const fields = Object.entries(body).filter(([key]) => key !== "type");
      return kebabCase({ "mslag-id": id, "mslag-system-id": identity, ...Object.fromEntries(fields) });
    }),
  });
}
