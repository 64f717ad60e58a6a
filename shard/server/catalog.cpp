#include "shard/server/catalog.h"

#include "shard/server/wire.h"

namespace gorgeous::node {
namespace {

constexpr std::uint64_t kCatalogPageBytes = 4 << 20;

}  // namespace

Result<internal::StoreCatalogReply> Catalog::Store(internal::StoreCatalogRequest& request) {
  store::CatalogCopy::Update update{.records = std::move(request.records),
                                    .erased = std::move(request.erased),
                                    .pieces = std::move(request.pieces),
                                    .piece_keys = std::move(request.piece_keys)};
  if (request.__isset.version) update.version = FromWire(request.version);
  if (request.__isset.since) update.since = FromWire(request.since);
  ASSIGN_OR_RETURN(const Session::Admission admission, session_.Admit(request.envelope));
  internal::StoreCatalogReply reply;
  ASSIGN_OR_RETURN(reply.missing_pieces, copy_.Apply(std::move(update)));
  reply.version = ToWire(copy_.version());
  return reply;
}

Result<internal::ReadCatalogReply> Catalog::Read(const internal::ReadCatalogRequest& request) {
  using Kind = store::CatalogCopy::Kind;
  const auto after = request.__isset.after ? std::optional(request.after) : std::nullopt;
  ASSIGN_OR_RETURN(
      store::CatalogCopy::Page page,
      copy_.Read(request.of_pieces ? Kind::kPiece : Kind::kRecord, after, kCatalogPageBytes));
  internal::ReadCatalogReply reply;
  reply.version = ToWire(page.version);
  reply.records = std::move(page.records);
  return reply;
}

}  // namespace gorgeous::node
