#include "shard/index/segment_data.h"

#include <fcntl.h>
#include <xxhash.h>

#include <algorithm>
#include <map>
#include <tuple>

#include "common/base/mutex.h"

namespace gorgeous {
namespace {

// Reads the segment's quantizer, but returns that of another open segment if the two are equal. The
// segments of a shard then hold its tables once, and can share a prepared query.
Result<std::shared_ptr<const Quantizer>> LoadSharedQuantizer(const SegmentData& data,
                                                             SectionReader& in) {
  using Identity = std::tuple<std::uint32_t, Metric, std::uint64_t, std::uint64_t>;
  struct OpenQuantizers {
    Mutex mutex;
    std::map<Identity, std::weak_ptr<const Quantizer>> all GUARDED_BY(mutex);
  };
  static auto* const open = new OpenQuantizers();  // Threads may end after main has.

  const std::uint64_t start_bytes = in.position_bytes();
  ASSIGN_OR_RETURN(std::shared_ptr<const Quantizer> own, ReadQuantizer(in, data.header.space()));
  std::vector<std::byte> stored(in.position_bytes() - start_bytes);
  RETURN_IF_ERROR(data.file.Read(start_bytes, stored));
  const XXH128_hash_t hash = XXH3_128bits(stored.data(), stored.size());

  const MutexLock lock(open->mutex);
  std::erase_if(open->all, [](const auto& entry) { return entry.second.expired(); });
  auto& shared = open->all[{data.header.dimension, data.header.metric, hash.high64, hash.low64}];
  if (std::shared_ptr<const Quantizer> equal = shared.lock()) return equal;
  shared = own;
  return own;
}

void MakeSignCodes(SegmentData& data) {
  // Preparing a query for them costs about as much as scoring half this many codes.
  constexpr std::uint64_t kMinRows = 128;
  const std::uint64_t rows = data.header.rows;
  const std::uint64_t bytes = SignCodes::BytesFor(*data.quantizer, rows);
  const std::uint64_t used_bytes = rows * data.quantizer->code_bytes() + data.ids.bytes();
  if (rows >= kMinRows && bytes > 0 && used_bytes + bytes <= data.header.budget_bytes)
    data.sign_codes = SignCodes(*data.quantizer, data.codes.data(), rows);
}

Status LoadResident(SegmentData& data) {
  const SegmentHeader& header = data.header;
  ASSIGN_OR_RETURN(SectionReader in, SectionReader::Open(data.file, header.resident));
  ASSIGN_OR_RETURN(data.quantizer, LoadSharedQuantizer(data, in));
  RETURN_IF_ERROR(in.Get(data.estimate_error));
  RETURN_IF_ERROR(in.GetArray(data.codes, kCodeSpareBytes));
  RETURN_IF_ERROR(in.Expect(
      data.codes.size() - kCodeSpareBytes == header.rows * data.quantizer->code_bytes(), "codes"));
  RETURN_IF_ERROR(data.ids.Read(in, header.rows));
  if (!data.has_graph()) {
    MakeSignCodes(data);
    return {};
  }
  if (header.version != kFirstSegmentVersion)
    RETURN_IF_ERROR(data.clusters.Read(in, header.rows, data.quantizer->code_bytes()));
  RETURN_IF_ERROR(data.graph_cache.Read(in, header.rows));
  return data.vector_cache.Read(in, header.rows, header.vectors.vector_bytes);
}

Status LoadCalibration(SegmentData& data) {
  ASSIGN_OR_RETURN(SectionReader in, SectionReader::Open(data.file, data.header.calibration));
  RETURN_IF_ERROR(data.navigation.Read(in, data.header.rows));
  RETURN_IF_ERROR(data.efforts.Read(in));
  if (data.header.version == kFirstSegmentVersion) {
    data.familiarity = Familiarity::Guess(data.header.metric, data.estimate_error);
    return {};
  }
  RETURN_IF_ERROR(data.familiarity.Read(in));
  RETURN_IF_ERROR(in.Get(data.unaided_factor));
  RETURN_IF_ERROR(
      in.Expect(data.unaided_factor >= 1 && data.unaided_factor <= kMaxQueueSize, "calibration"));
  const std::uint64_t at_bytes = in.position_bytes();
  std::uint64_t values = 0;
  RETURN_IF_ERROR(in.Get(values));
  if (values > 0) data.sample_queries_at_bytes = at_bytes;
  return {};
}

// Some file systems accept O_DIRECT and then fail the reads, so this tries one.
Result<File> OpenDirect(const std::string& path) {
  ASSIGN_OR_RETURN(File file, File::Open(path, O_RDONLY | O_DIRECT));
  // This spares each read a check of the access time. It fails for a file of another user.
  fcntl(file.descriptor(), F_SETFL, O_DIRECT | O_NOATIME);
  LargeArray<std::byte> page(kPageBytes);
  RETURN_IF_ERROR(file.Read(0, page));
  return file;
}

}  // namespace

Status SegmentData::VisitBlocks(std::uint64_t first, std::uint64_t count,
                                LargeArray<std::byte>& buffer,
                                const std::function<Status(const BlockView&)>& visit) const {
  const Region& region = header.vectors;
  buffer.resize(count * region.block_bytes());
  RETURN_IF_ERROR(file.Read(region.PageOf(first) * kPageBytes, buffer));
  for (std::uint64_t i = 0; i < count; ++i) {
    const BlockView block(header, region, first + i, &buffer[i * region.block_bytes()]);
    RETURN_IF_ERROR(block.Verify().In(file.path()));
    RETURN_IF_ERROR(visit(block));
  }
  return {};
}

Status SegmentData::Restore(const std::byte* stored, std::byte* out) const {
  if (header.stored_type == header.element_type) {
    std::copy_n(stored, header.vectors.vector_bytes, out);
    return {};
  }
  std::vector<float> values(header.dimension);
  ToFloats(header.stored_type, stored, values);
  return FromFloats(header.space(), values, 0, out);
}

Result<std::unique_ptr<SegmentData>> LoadSegment(const std::string& path, bool try_direct_io,
                                                 bool with_index) {
  auto data = std::make_unique<SegmentData>();
  ASSIGN_OR_RETURN(data->file, File::Open(path, O_RDONLY));
  ASSIGN_OR_RETURN(data->header, ReadHeader(data->file));
  if (!with_index) data->header.degree = 0;
  data->list_codec = ListCodec(data->header.rows);
  if (with_index && data->header.has_codes()) RETURN_IF_ERROR(LoadResident(*data));
  if (data->has_graph()) RETURN_IF_ERROR(LoadCalibration(*data));
  if (try_direct_io) {
    if (Result<File> direct = OpenDirect(path); direct.ok()) {
      data->file.DropCache();
      data->file = *std::move(direct);
      data->direct_io = true;
    }
  }
  return data;
}

}  // namespace gorgeous
