#include "tests/cluster/cluster.h"

#include <algorithm>
#include <filesystem>
#include <iostream>
#include <set>
#include <thread>

#include "thrift/convert.h"

namespace gorgeous::test {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

void Await(const std::string& what, const std::function<bool()>& condition) {
  const auto deadline = std::chrono::steady_clock::now() + 2min;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) {
      throw std::runtime_error("gave up waiting until " + what);
    }
    std::this_thread::sleep_for(5ms);
  }
}

Server::Server(std::vector<std::string> command, std::string folder)
    : command_(std::move(command)), folder_(std::move(folder)) {
  command_.insert(command_.end(), {"--data", folder_, "--port", "0", "--threads", "2"});
}

void Server::Start(const ProcessOptions& options) {
  process_.reset();
  fs::remove(folder_ + "/address");
  process_ = std::make_unique<Process>(command_, options, folder_ + ".log");
  Await("a server listens", [&] {
    if (!process_->running()) throw std::runtime_error("a server did not start:\n" + log());
    address_ = ReadFile(folder_ + "/address");
    return address_.ends_with('\n');
  });
  address_.pop_back();
}

int Server::RunAnother(const std::vector<std::string>& flags) const {
  return Process(command_, {.flags = flags}, folder_ + ".log").Wait();
}

std::uint16_t Server::port() const { return std::stoi(address_.substr(address_.rfind(':') + 1)); }

Cluster::Cluster(int nodes, const ProcessOptions& options)
    : coordinator_({COORDINATOR_PROGRAM}, folder_ / "coordinator") {
  coordinator_.Start(options);
  client_ = std::make_unique<Client>(Connect());
  for (int i = 0; i < nodes; ++i) StartNode(options);
  AwaitLiveNodes();
}

void Cluster::StartNode(const ProcessOptions& options) {
  const std::vector<std::string> command = {SHARD_PROGRAM, "--coordinator", coordinator_.address()};
  nodes_.push_back(
      std::make_unique<Server>(command, folder_ / fmt::format("node-{}", nodes_.size())));
  nodes_.back()->Start(options);
}

Server& Cluster::AddNode(const ProcessOptions& options) {
  StartNode(options);
  AwaitLiveNodes();
  return *nodes_.back();
}

Cluster::~Cluster() {
  if (!testing::Test::HasFailure() && std::uncaught_exceptions() == 0) return;
  std::cerr << "--- coordinator\n" << coordinator_.log();
  for (const auto& node : nodes_) std::cerr << "--- " << node->folder() << "\n" << node->log();
}

Server& Cluster::NodeOfShard(const std::string& collection, int shard, int replica) {
  const api::CollectionInfo info = Must(client().DescribeCollection(collection));
  for (const auto& node : nodes_) {
    if (node->address() == info.shards.at(shard).replicas.at(replica).node_address) return *node;
  }
  throw std::runtime_error("no node has the shard's address");
}

void Cluster::RestartCoordinator(ProcessOptions options) {
  options.flags.push_back(fmt::format("--port={}", coordinator_.port()));
  coordinator_.Start(options);
  client_ = std::make_unique<Client>(Connect());
  AwaitLiveNodes();
}

void Cluster::RestartNode(Server& node, const ProcessOptions& options) {
  node.Start(options);
  AwaitLiveNodes();
}

void Cluster::Heal() {
  for (const auto& node : nodes_) {
    if (!node->process().running()) node->Start();
  }
  if (!coordinator_.process().running()) RestartCoordinator();
  AwaitLiveNodes();
}

void Cluster::AwaitLiveNodes() {
  Await("the nodes that run, and no others, are live", [&] {
    std::multiset<std::string> running;
    for (const auto& node : nodes_) {
      if (node->process().running()) running.insert(node->address());
    }
    std::multiset<std::string> live;
    for (const api::NodeInfo& node : Must(client().ClusterStatus()).nodes) {
      if (node.live) live.insert(node.address);
    }
    return live == running;
  });
}

void Cluster::AwaitInSync() {
  Await("every replica serves", [&] {
    const api::ClusterStatusReply status = Must(client().ClusterStatus());
    return status.degraded_shards == 0 && status.unavailable_shards == 0;
  });
}

std::vector<std::string> Cluster::Problems(const std::string& collection) {
  std::vector<std::string> problems;
  api::CheckShardRequest request;
  request.collection = collection;
  for (; request.shard < Must(client().DescribeCollection(collection)).config.shards;
       ++request.shard) {
    const api::CheckShardReply reply = Must(client().CheckShard(request));
    problems.insert(problems.end(), reply.problems.begin(), reply.problems.end());
  }
  return problems;
}

std::vector<std::string> Cluster::Files() const {
  std::vector<std::string> files;
  for (const auto& node : nodes_) {
    for (const auto& entry : fs::directory_iterator(node->folder() + "/segments")) {
      // Any other file counts only once its index has gone, since it is then a stray.
      const fs::path index = fs::path(entry.path()).replace_extension(".seg");
      if (entry.path() == index || !fs::exists(index)) files.push_back(entry.path());
    }
  }
  std::ranges::sort(files);
  return files;
}

api::CollectionConfig Config(const Space& space, int shards) {
  api::CollectionConfig config = ToApi(space);
  config.__set_shards(shards);
  return config;
}

api::Vectors Pack(std::span<const float> rows, std::uint32_t dimension) {
  api::Vectors vectors;
  vectors.data.assign(reinterpret_cast<const char*>(rows.data()), rows.size_bytes());
  vectors.dimension = static_cast<std::int32_t>(dimension);
  return vectors;
}

api::SearchRequest Query(const std::string& collection, std::span<const float> queries,
                         std::uint32_t dimension) {
  api::SearchRequest request;
  request.collection = collection;
  request.queries = Pack(queries, dimension);
  request.__set_timeout_ms(120'000);
  return request;
}

std::vector<Hits> HitsOf(const api::SearchReply& reply) {
  std::vector<Hits> all;
  for (const api::QueryResult& result : reply.results) {
    Hits& hits = all.emplace_back();
    for (const api::Hit& hit : result.hits) {
      hits.push_back({hit.id.number, static_cast<float>(hit.distance)});
    }
  }
  return all;
}

Result<std::int64_t> BeginImport(Client& client, const std::string& name,
                                 const api::CollectionConfig& config) {
  api::BeginImportRequest request;
  request.collection = name;
  request.__set_create_config(config);
  ASSIGN_OR_RETURN(const api::BeginImportReply reply, client.BeginImport(request));
  return reply.job.id;
}

Result<std::int64_t> StartImport(Client& client, const std::string& name,
                                 const api::CollectionConfig& config, std::span<const float> rows,
                                 const std::vector<std::int64_t>& ids) {
  api::ImportBatchRequest batch;
  ASSIGN_OR_RETURN(batch.job_id, BeginImport(client, name, config));
  batch.vectors = Pack(rows, config.dimension);
  batch.__isset.ids = !ids.empty();
  for (const std::int64_t id : ids) batch.ids.emplace_back().__set_number(id);
  RETURN_IF_ERROR(client.ImportBatch(batch).status());
  RETURN_IF_ERROR(client.FinishImport(batch.job_id).status());
  return batch.job_id;
}

Status Import(Client& client, const std::string& name, const api::CollectionConfig& config,
              std::span<const float> rows, const std::vector<std::int64_t>& ids) {
  ASSIGN_OR_RETURN(const std::int64_t job_id, StartImport(client, name, config, rows, ids));
  return client.WaitForJob(job_id).status();
}

api::RebuildRequest RebuildOf(const std::string& name) {
  api::RebuildRequest request;
  request.collection = name;
  return request;
}

Status Rebuild(Client& client, const api::RebuildRequest& request) {
  ASSIGN_OR_RETURN(const api::Job job, client.Rebuild(request));
  return client.WaitForJob(job.id).status();
}

}  // namespace gorgeous::test
