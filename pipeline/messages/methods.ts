// RFC 9110 §9.2.2, and QUERY, which is safe. @std/http does not say which methods are idempotent.
export const IDEMPOTENT: readonly string[] = [
  "GET",
  "HEAD",
  "OPTIONS",
  "TRACE",
  "PUT",
  "DELETE",
  "QUERY",
];
