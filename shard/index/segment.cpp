#include "shard/index/segment.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "common/base/parallel.h"
#include "shard/index/segment_data.h"

namespace gorgeous {

Result<std::shared_ptr<const Segment>> Segment::Open(const std::string& path) {
  std::shared_ptr<const Segment> segment;
  RETURN_IF_ERROR(CatchExceptions([&]() -> Status {
    ASSIGN_OR_RETURN(std::unique_ptr<SegmentData> data, LoadSegment(path, true));
    segment = std::make_shared<Segment>(std::move(data));
    return {};
  }));
  return segment;
}

Result<std::shared_ptr<const Segment>> Segment::OpenBlocks(const std::string& path) {
  ASSIGN_OR_RETURN(std::unique_ptr<SegmentData> data, LoadSegment(path, true, false));
  return std::make_shared<const Segment>(std::move(data));
}

Segment::Segment(std::unique_ptr<SegmentData> data)
    : data_(std::move(data)), info_{data_->header.space(),
                                    data_->header.rows,
                                    data_->header.calibration.end_bytes(),
                                    data_->direct_io,
                                    data_->header.degree,
                                    data_->scan_cost()} {}

Segment::~Segment() = default;

MemoryUse Segment::memory() const {
  const SegmentData& data = *data_;
  MemoryUse use{.budget_bytes = data.header.budget_bytes, .quantizer = "none"};
  if (!data.has_codes()) return use;
  use.quantizer = Name(data.quantizer->kind());
  if (data.has_clusters()) use.quantizer += " in clusters";
  use.code_bytes_per_row = data.quantizer->code_bytes();
  use.code_bytes = data.header.rows * use.code_bytes_per_row + data.sign_codes.bytes();
  use.id_bytes = data.ids.bytes();
  use.navigation_bytes = data.navigation.bytes() + data.clusters.bytes();
  use.navigation_rows =
      data.navigation.bytes() / NavigationIndex::kPointBytes + data.clusters.size();
  use.graph_cache_rows = data.graph_cache.vertices();
  use.graph_cache_bytes = data.graph_cache.bytes();
  use.vector_cache_rows = data.vector_cache.vertices();
  use.vector_cache_bytes = data.vector_cache.bytes();
  use.releasable_bytes = data.vector_cache.held_bytes();
  use.table_bytes = data.quantizer->table_bytes();
  return use;
}

Status Segment::LimitVectorCache(std::uint64_t most_bytes) const {
  return data_->vector_cache.Resize(most_bytes, std::bind_front(&Segment::ReadBytes, this))
      .In(data_->file.path());
}

std::uint64_t Segment::VectorCacheBytesWithin(std::uint64_t most_bytes) const {
  return data_->vector_cache.BytesWithin(most_bytes);
}

const void* Segment::quantizer_identity() const { return data_->quantizer.get(); }

Status Segment::Scan(const RowVisitor& visit, std::uint32_t from_vertex) const {
  const SegmentHeader& header = data_->header;
  const std::uint64_t blocks = header.vectors.Blocks(header.rows);
  const std::size_t vector_bytes = info_.space.vector_bytes();
  LargeArray<std::byte> buffer;
  std::vector<std::int64_t> ids;
  std::vector<std::byte> vectors;
  const auto collect = [&](const BlockView& block) -> Status {
    vectors.resize((ids.size() + block.vertices()) * vector_bytes);
    for (std::uint32_t slot = 0; slot < block.vertices(); ++slot) {
      RETURN_IF_ERROR(data_->Restore(block.vector(slot), &vectors[ids.size() * vector_bytes]));
      ids.push_back(block.id(slot));
    }
    return {};
  };
  for (std::uint64_t first = header.vectors.BlockOf(from_vertex); first < blocks;
       first += data_->BlocksPerScanRead()) {
    ids.clear();
    const std::uint64_t count = std::min(data_->BlocksPerScanRead(), blocks - first);
    RETURN_IF_ERROR(data_->VisitBlocks(first, count, buffer, collect));
    RETURN_IF_ERROR(visit(first * header.vectors.vertices_per_block, ids, vectors));
  }
  return {};
}

Status Segment::Verify(const std::function<Status(std::uint64_t)>& throttle) const {
  const SegmentHeader& header = data_->header;
  // Open the file again by name: the descriptor in use would hide that the file has been removed or
  // replaced, and it takes only aligned reads.
  ASSIGN_OR_RETURN(const File file, File::Open(data_->file.path(), O_RDONLY));
  file.DropCache();
  ASSIGN_OR_RETURN(const SegmentHeader stored, ReadHeader(file));
  if (stored.salt != header.salt) {
    return Error(Code::kCorruption, "{} has been replaced by another segment", file.path());
  }
  std::vector<std::byte> padding(kPageBytes - sizeof(header));
  RETURN_IF_ERROR(file.Read(sizeof(header), padding));
  if (std::ranges::count(padding, std::byte{0}) != std::ssize(padding)) {
    return Error(Code::kCorruption, "{}: header: its padding is not zero", file.path());
  }
  if (data_->has_codes()) {
    RETURN_IF_ERROR(SectionReader::Open(file, header.resident).status());
    RETURN_IF_ERROR(SectionReader::Open(file, header.calibration).status());
  }
  file.DropCache();
  if (throttle)
    RETURN_IF_ERROR(throttle(header.resident.size_bytes + header.calibration.size_bytes));
  LargeArray<std::byte> buffer;
  const auto verify = [&](const Region& region) -> Status {
    const std::uint64_t blocks = region.Blocks(header.rows);
    const std::uint64_t step = (1 << 20) / region.block_bytes();
    for (std::uint64_t first = 0; first < blocks; first += step) {
      buffer.resize(std::min(step, blocks - first) * region.block_bytes());
      RETURN_IF_ERROR(data_->file.Read(region.PageOf(first) * kPageBytes, buffer));
      for (std::size_t i = 0; i * region.block_bytes() < buffer.size(); ++i) {
        const BlockView block(header, region, first + i, &buffer[i * region.block_bytes()]);
        RETURN_IF_ERROR(block.Verify().In(file.path()));
      }
      if (throttle) RETURN_IF_ERROR(throttle(buffer.size()));
    }
    return {};
  };
  RETURN_IF_ERROR(verify(header.vectors));
  return data_->has_graph() && header.lists != header.vectors ? verify(header.lists) : Status();
}

Result<File> Segment::ReopenFile() const {
  Result<File> file = File::Open(data_->file.path(), O_RDONLY);
  // A merge may have removed the file's name, while a job still holds the segment.
  if (file.status().code() != Code::kNotFound) return file;
  return File::Open(fmt::format("/proc/self/fd/{}", data_->file.descriptor()), O_RDONLY);
}

Result<std::vector<float>> Segment::ReadSampleQueries() const {
  std::vector<float> queries;
  if (data_->sample_queries_at_bytes == 0) return queries;
  ASSIGN_OR_RETURN(const File file, ReopenFile());
  ASSIGN_OR_RETURN(SectionReader in, SectionReader::Open(file, data_->header.calibration));
  in.Seek(data_->sample_queries_at_bytes);
  RETURN_IF_ERROR(in.GetCoordinates(queries));
  RETURN_IF_ERROR(in.Expect(queries.size() % info_.space.dimension == 0 &&
                                CheckVectors(info_.space, queries, "query", 0).ok(),
                            "sample queries"));
  return queries;
}

Status Segment::ReadBytes(std::uint64_t offset_bytes, std::span<std::byte> out) const {
  // O_DIRECT asks for whole pages, though the file may end within the last.
  const std::size_t lead = offset_bytes % kPageBytes;
  LargeArray<std::byte> pages(((lead + out.size()) / kPageBytes + 1) * kPageBytes);
  const ssize_t count = pread(data_->file.descriptor(), pages.data(), pages.size(),
                              static_cast<off_t>(offset_bytes - lead));
  if (count < 0) return SystemError(errno, "cannot read " + data_->file.path());
  if (static_cast<std::size_t>(count) < lead + out.size())
    return Error(Code::kCorruption, "{} ends early", data_->file.path());
  std::copy_n(&pages[lead], out.size(), out.begin());
  return {};
}

Status Segment::ReadVector(std::uint32_t vertex, std::span<std::byte> out) const {
  if (vertex >= info_.rows || out.size() != info_.space.vector_bytes()) {
    return Error(Code::kInvalidArgument, "{} has no vertex {} of {} bytes", data_->file.path(),
                 vertex, out.size());
  }
  LargeArray<std::byte> buffer;
  return data_->VisitBlocks(
      data_->header.vectors.BlockOf(vertex), 1, buffer, [&](const BlockView& block) {
        return data_->Restore(block.vector(vertex - block.first_vertex()), out.data());
      });
}

}  // namespace gorgeous
