import { cookies } from "next/headers";
import { redirect } from "next/navigation";

async function signIn(form) {
  "use server";
  (await cookies()).set("name", form.get("name"));
  redirect("/welcome");
}

export default function Home() {
  return (
    <form action={signIn}>
      <input name="name" />
    </form>
  );
}
