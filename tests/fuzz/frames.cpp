// A connection's bytes: frames, their calls in both protocols, and the same messages as replies.

#include <cstring>

#include "common/rpc/frame_buffer.h"
#include "common/rpc/service.h"
#include "gen/shard_types.h"
#include "tests/fuzz/target.h"
#include "thrift/convert.h"
#include "thrift/vectors.h"

namespace gorgeous::fuzz {
namespace {

using rpc::kLengthBytes;
using rpc::Protocol;

struct KeptAnswers final : rpc::Responder {
  void Respond(std::string frame) override { frames.push_back(std::move(frame)); }
  std::uint64_t connection_id() const override { return 1; }

  std::vector<std::string> frames;
};

void ConvertVectors(const api::Vectors& vectors) {
  constexpr Space kSpace{2};
  const Result<VectorsView> view = VectorsView::Of(vectors, kSpace.dimension);
  if (!Accepted(view.status())) return;
  std::vector<float> rows(view->rows * kSpace.dimension);
  if (!rows.empty()) view->ToFloats(0, rows);
  Accepted(CheckVectors(kSpace, rows, "row", 0));
}

void ConvertIds(const std::vector<api::PointId>& ids) {
  for (const api::PointId& id : ids) {
    for (const IdType type : {IdType::kInt64, IdType::kString}) {
      const Result<std::string> key = KeyOf(type, id);
      if (Accepted(key.status())) Require(IdOfKey(type, *key) == id, "an id survives being a key");
    }
  }
}

// The steps that stand between the generated types and the servers' own.
template <typename Request>
void Convert(const Request& request) {
  if constexpr (requires { request.points.ids; }) Convert(request.points);
  if constexpr (requires { request.ids; }) ConvertIds(request.ids);
  if constexpr (requires { request.vectors.data; }) ConvertVectors(request.vectors);
  if constexpr (requires { request.queries.data; }) ConvertVectors(request.queries);
  if constexpr (requires { request.filter; }) Accepted(FromApi(request.filter).status());
  if constexpr (requires { request.config; }) {
    const Result<Space> space = SpaceOf(request.config);
    const Result<MemoryBudget> budget = FromApi(request.config.memory);
    if (Accepted(space.status()) && Accepted(budget.status())) {
      Accepted(Validate(*budget, *space, 1000));
    }
    Accepted(IdTypeOf(request.config).status());
  }
}

// Each method sends its request back.
class Echo {
 public:
  Echo() {
    Add<api::CreateCollectionRequest>("createCollection");
    Add<api::ImportBatchRequest>("importBatch");
    Add<api::SearchRequest>("search");
    Add<api::UpsertPointsRequest>("upsertPoints");
    Add<internal::AppendRequest>("append");
    Add<internal::HeartbeatRequest>("heartbeat");
    Add<internal::StoreCatalogRequest>("storeCatalog");
  }

  // Returns whether the message reached a method.
  bool Handle(std::string_view message) {
    const auto answers = std::make_shared<KeptAnswers>();
    answers->role = Role::kUnchecked;
    check_ = nullptr;
    service_.Handle(message, answers);
    Require(answers->frames.size() == 1, "a message gets one answer");
    if (check_) {
      check_(answers->frames[0]);
    } else {
      RequireRefusal(answers->frames[0]);
    }
    return check_ != nullptr;
  }

  void Refuse(std::string_view head) const {
    RequireRefusal(service_.Refusal(head, {Code::kLimitExceeded, "too large"}));
  }

 private:
  static void RequireRefusal(std::string_view frame) {
    api::DropCollectionReply nothing;
    Require(!Accepted(rpc::DecodeReply(frame.substr(kLengthBytes), nothing)),
            "a client reads the answer as an error");
  }

  template <typename Request>
  void Add(const std::string& method) {
    service_.Add<Request>(method, Role::kAdmin, [this](Request request, const rpc::Call& call) {
      call.Reply(request);
      // Later, since the service would catch what this throws.
      check_ = [request = std::move(request)](std::string_view answer) {
        Request echoed;
        RequireOk(rpc::DecodeReply(answer.substr(kLengthBytes), echoed));
        Require(ValueOf(rpc::EncodeReply({}, echoed, kMaxFrameBytes)) ==
                    ValueOf(rpc::EncodeReply({}, request, kMaxFrameBytes)),
                "a request survives being encoded and decoded");
        Convert(request);
      };
    });
  }

  Metrics metrics_;
  rpc::Service service_{"an echo", kMaxFrameBytes, Role::kUnchecked, metrics_};
  std::function<void(std::string_view answer)> check_;
};

bool RunMessage(Echo& echo, std::string_view in_buffer) {
  // A copy of its exact size, so that ASan sees a read past its end.
  const std::vector<char> bytes(in_buffer.begin(), in_buffer.end());
  const std::string_view message(bytes.data(), bytes.size());
  api::SearchReply reply;
  const bool is_reply = rpc::DecodeReply(message, reply).ok();
  return echo.Handle(message) || is_reply;
}

// The first byte is the size of the pieces in which the rest arrives, or 0 for one unframed
// message.
bool RunFrames(std::string_view input) {
  static Echo echo;
  const std::size_t piece_bytes = TakeByte(input);
  if (piece_bytes == 0) return RunMessage(echo, input);
  rpc::FrameBuffer buffer;
  bool accepted = true;
  for (std::string_view unsent = input; !unsent.empty();) {
    const std::span<char> space = buffer.FreeSpace();
    const std::size_t count = unsent.copy(space.data(), std::min(space.size(), piece_bytes));
    unsent.remove_prefix(count);
    buffer.Fill(count);
    Require(buffer.capacity() <= (16 << 10) + 4 * input.size() + 4 * buffer.bytes().size(),
            "the buffer grows only with what arrives");
    while (const std::optional<std::string_view> message = buffer.Message()) {
      Require(input.substr(kLengthBytes).starts_with(*message), "a message is what was sent");
      accepted &= RunMessage(echo, *message);
      buffer.Consume(kLengthBytes + message->size());
      input.remove_prefix(kLengthBytes + message->size());
    }
  }
  if (input.size() > kLengthBytes) echo.Refuse(input.substr(kLengthBytes));
  return accepted && input.empty();
}

std::vector<std::string> FrameSeeds() {
  api::CreateCollectionRequest create;
  create.name = "books";
  create.config = ToApi(Space{2});
  create.config.__set_id_type(api::IdType::STRING);
  create.config.__set_memory(ToApi(MemoryBudget{.share = 0.5}));
  api::ImportBatchRequest batch;
  batch.vectors.data = "12345678abcdefgh";
  batch.vectors.dimension = 2;
  batch.vectors.__set_element_type(api::ElementType::FLOAT32);
  batch.__set_ids({IdOfKey(IdType::kString, "seven"), IdOfKey(IdType::kInt64, KeyOfNumber(7))});
  batch.__set_payloads({"{}", ""});
  api::UpsertPointsRequest upsert;
  upsert.points.ids = batch.ids;
  upsert.points.__set_vectors(batch.vectors);
  api::SearchRequest search;
  search.queries = batch.vectors;
  search.__set_target_recall(0.9);
  search.__set_exact(true);
  search.filter.expression = "n > 1";
  search.__isset.filter = true;
  internal::AppendRequest append;
  append.entries.resize(2);
  append.entries[0].upserts.keys = {"a", "b"};
  append.entries[1].migrated = {0, 1};
  internal::HeartbeatRequest heartbeat;
  heartbeat.report.replicas.resize(1);
  heartbeat.__isset.report = true;
  internal::StoreCatalogRequest catalog;
  catalog.records = {{"a", "1"}, {"b", ""}};
  catalog.piece_keys = {"p"};
  api::SearchReply reply;
  reply.results.resize(1);
  reply.results[0].hits.resize(2);
  reply.failures.resize(1);

  std::vector<std::string> seeds;
  for (const Protocol protocol : {Protocol::kBinary, Protocol::kCompact}) {
    const auto call = [&](const char* method, const rpc::Struct& request) {
      return ValueOf(rpc::EncodeCall({protocol, method, 1}, request, kMaxFrameBytes));
    };
    for (const std::string& frame :
         {call("createCollection", create), call("importBatch", batch), call("search", search),
          call("upsertPoints", upsert), call("append", append), call("heartbeat", heartbeat),
          call("storeCatalog", catalog),
          ValueOf(rpc::EncodeReply({protocol, "search"}, reply, kMaxFrameBytes))}) {
      seeds.push_back('\0' + frame.substr(kLengthBytes));
    }
    seeds.push_back('\x07' + call("search", search) + call("importBatch", batch));
    upsert.collection.assign(9000, 'c');  // More than a new buffer holds.
    seeds.push_back('\xff' + call("search", search) + call("upsertPoints", upsert));
    upsert.collection.clear();
  }
  return seeds;
}

}  // namespace

const Target targets::frames = {RunFrames, FrameSeeds};

}  // namespace gorgeous::fuzz
