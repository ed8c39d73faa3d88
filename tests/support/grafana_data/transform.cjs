// Runs a panel's transformations with Grafana's own code.
// Each line of input is {frames, transformations}; each line of output is the resulting frames, as the
// panel would head their columns.
const readline = require("node:readline");
const grafana = require("@grafana/data");
const { lastValueFrom } = require("rxjs");

// The browser has a window, and there Grafana registers these as it starts.
globalThis.window = {};
const transformers = new Map(Object.values(grafana.standardTransformers).map((one) => [one.id, one]));
grafana.standardTransformersRegistry.setInit(() =>
  [...transformers.values()].map((one) => ({ id: one.id, name: one.id, transformation: async () => one })),
);

async function transform({ frames, transformations }) {
  // Grafana would silently skip one that it does not know.
  transformations.forEach(({ id }) => grafana.standardTransformersRegistry.get(id));
  const given = frames.map((frame) => grafana.createDataFrame(frame));
  const made = await lastValueFrom(grafana.transformDataFrame(transformations, given));
  return made.map((frame) =>
    frame.fields.map((field) => ({
      heading: grafana.getFieldDisplayName(field, frame, made),
      name: field.name,
      type: field.type,
      values: field.values,
    })),
  );
}

(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    console.log(JSON.stringify(await transform(JSON.parse(line))));
  }
})();
