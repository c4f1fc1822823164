/** Thrown in place of an exit that would take other requests with it. It is already charged. */
export class Exit extends Error {
  override name = "Exit";
}
