import { createSchema, createYoga } from "graphql-yoga";

const schema = createSchema({
  typeDefs: `
    type Query { hello(name: String!): String! }
    type Mutation { add(a: Int!, b: Int!): Int! }
    type Subscription { countdown: Int! }`,
  resolvers: {
    Query: { hello: (_root, { name }) => `Hello, ${name}` },
    Mutation: { add: (_root, { a, b }) => a + b },
    Subscription: {
      countdown: {
        async *subscribe() {
          for (const countdown of [2, 1]) yield { countdown };
        },
      },
    },
  },
});

export default { fetch: createYoga({ schema }).fetch };
