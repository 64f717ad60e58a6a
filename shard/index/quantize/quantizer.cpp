#include "shard/index/quantize/quantizer.h"

#include "shard/index/quantize/product_quantizer.h"
#include "shard/index/quantize/rotated_quantizer.h"

namespace gorgeous {

std::string_view Name(QuantizerKind kind) {
  return kind == QuantizerKind::kProduct ? "pq" : "rotated";
}

void WriteQuantizer(const Quantizer& quantizer, SectionWriter& out) {
  out.Put(quantizer.kind());
  quantizer.WriteTables(out);
}

Result<std::unique_ptr<Quantizer>> ReadQuantizer(SectionReader& in, const Space& space) {
  QuantizerKind kind{};
  RETURN_IF_ERROR(in.Get(kind));
  if (kind == QuantizerKind::kProduct) return ReadProductQuantizer(in, space);
  RETURN_IF_ERROR(in.Expect(kind == QuantizerKind::kRotated || kind == QuantizerKind::kWeighted,
                            "quantizer kind"));
  return ReadRotatedQuantizer(in, space, kind);
}

}  // namespace gorgeous
