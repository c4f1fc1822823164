/** The frames of an HTTP/2 server that a test plays by hand (RFC 9113 §6). */

export const [DATA, HEADERS, RST_STREAM, SETTINGS, PING, GOAWAY] = [0, 1, 3, 4, 6, 7];
export const [PUSH_PROMISE, WINDOW_UPDATE, CONTINUATION] = [5, 8, 9];
export const [PROTOCOL_ERROR, HTTP_1_1_REQUIRED] = [1, 13];
export const [NO_ERROR, INTERNAL_ERROR, REFUSED_STREAM, CANCEL] = [0, 2, 7, 8];
export const END = 1;
export const h2 = { protocol: "h2" };

export const int = (value: number, size = 4) =>
  String.fromCharCode(
    ...Array.from({ length: size }, (_, i) => value >>> 8 * (size - 1 - i) & 255),
  );
export const valueOf = (text: string) =>
  [...text].reduce((sum, char) => sum * 256 + char.charCodeAt(0), 0);
export const frame = (type, flags, id, payload = "") =>
  int(payload.length, 3) + int(type, 1) + int(flags, 1) + int(id) + payload;
// RFC 7541: index 8 is ":status: 200", and a field that starts with 0 is literal.
export const literal = (name, value) =>
  `\0${int(name.length, 1)}${name}${int(value.length, 1)}${value}`;
export const head = (id, fields = "") => frame(HEADERS, 4, id, `\x88${fields}`);
export const answer = (id, body) => head(id) + frame(DATA, END, id, body);

export async function accept(server, settings = "") {
  const wire = await server.accept();
  await wire.take(24);
  await wire.send(frame(SETTINGS, 0, 0, settings) + frame(SETTINGS, 1, 0));
  return Object.assign(wire, {
    /** The next frame of one of these types. */
    async next(...types) {
      while (true) {
        const top = await wire.take(9);
        const payload = await wire.take(valueOf(top.slice(0, 3)));
        const [type, flags] = [top.charCodeAt(3), top.charCodeAt(4)];
        if (types.includes(type)) return { type, flags, id: valueOf(top.slice(5)), payload };
      }
    },
    /** Resolves once the client has read all that was sent before. */
    async sync() {
      await wire.send(frame(PING, 0, 0, "12345678"));
      await this.next(PING);
    },
  });
}
