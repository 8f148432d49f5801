// The least that a gRPC server on node:http2 can do: read the request, and send a fixed reply with
// trailers.
import { createServer } from "node:http2";

const [host, port, replyHex] = process.argv.slice(2);
const reply = Buffer.from(replyHex, "hex");

function sendTrailers() {
  this.sendTrailers({ "grpc-status": "0" });
}

function respond() {
  if (this.destroyed) {
    return;
  }
  this.respond({ ":status": 200, "content-type": "application/grpc" }, { waitForTrailers: true });
  this.end(reply);
}

// A call that breaks fails the run on the generator's side.
function ignore() {}

createServer()
  .on("stream", (stream) => {
    stream.on("error", ignore).on("wantTrailers", sendTrailers).on("end", respond).resume();
  })
  .listen(Number(port), host);
