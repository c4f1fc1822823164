import cron from "node-cron";

cron.schedule("* * * * * *", ({ date }) => console.log(`tick ${Math.floor(+date / 1000)}`));

export default () => new Response("hello");
