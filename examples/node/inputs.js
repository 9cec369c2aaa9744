// onnxruntime-web refuses a value for an input that has a default, as `with_quantiles` and `absent` do.
// A default is an initializer with the input's name, so this drops those from the model in memory.
import protobuf from "protobufjs/minimal.js";

// Field numbers in onnx.proto: ModelProto.graph, GraphProto.initializer and TensorProto.name.
const [GRAPH, INITIALIZER, NAME] = [7, 5, 8];

// The bytes of `model`, in which the inputs called `names` have no default.
export function withRequiredInputs(model, names) {
  const isDefault = (tensor) =>
    fields(tensor).some((field) => field.number === NAME && names.includes(new TextDecoder().decode(content(field))));
  const withoutDefaults = (graph) =>
    Buffer.concat(fields(graph).filter((field) => field.number !== INITIALIZER || !isDefault(content(field))).map(({ bytes }) => bytes));
  return Buffer.concat(fields(model).map((field) =>
    field.number === GRAPH ? protobuf.Writer.create().uint32(field.tag).bytes(withoutDefaults(content(field))).finish() : field.bytes));
}

// The fields of a protobuf message, each with all of its bytes.
function fields(message) {
  const reader = protobuf.Reader.create(message);
  const all = [];
  while (reader.pos < reader.len) {
    const start = reader.pos;
    const tag = reader.uint32();
    reader.skipType(tag & 7);
    all.push({ tag, number: tag >>> 3, bytes: message.subarray(start, reader.pos) });
  }
  return all;
}

// The text or the message inside a field.
function content({ bytes }) {
  const reader = protobuf.Reader.create(bytes);
  reader.uint32();
  return reader.bytes();
}
