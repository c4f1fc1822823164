import { Controller, Get, Module, Post, Req } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { text } from "node:stream/consumers";

@Controller()
class Shop {
  @Get("cards")
  cards() {
    return Array.from({ length: 100 }, (_, id) => ({ name: `Product ${id}`, price: id * 3.17 }));
  }

  @Post("echo")
  async echo(@Req() request) {
    console.log("echo has begun");
    return `Heard ${await text(request)}`;
  }

  onApplicationShutdown(signal) {
    console.log(`shut down by ${signal}`);
  }
}

@Module({ controllers: [Shop] })
class App {}

async function bootstrap() {
  const app = await NestFactory.create(App, { logger: ["error", "warn"] });
  // Plain Deno refuses some of the signals that Nest listens for by default.
  app.enableShutdownHooks(process.env.SIGNALS?.split(","));
  await app.listen(process.env.PORT, process.env.HOST);
}
bootstrap();
