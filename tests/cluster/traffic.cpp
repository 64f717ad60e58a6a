#include "tests/cluster/traffic.h"

#include <random>
#include <thread>

namespace gorgeous::test {

Points Line(int count) {
  Points points;
  for (std::int64_t id = 0; id < count; ++id) points.push_back({id, static_cast<float>(id)});
  return points;
}

api::CollectionConfig Replicated(int shards, int replicas) {
  api::CollectionConfig config = LineConfig(shards);
  config.__set_replicas(replicas);
  return config;
}

Traffic::Traffic(const Cluster& cluster, std::string name, int points) : name_(std::move(name)) {
  for (const Point& point : Line(points)) model_[std::get<std::int64_t>(point.id)] = point;
  searcher_ = std::async(std::launch::async, &Traffic::Search, this, cluster.Connect());
  writer_ = std::async(std::launch::async, &Traffic::Write, this, cluster.Connect(), points);
  AwaitProgress();
}

Status Traffic::Search(Client client) {
  Status first;
  for (int i = 0; !stopping_; ++i) {
    const Result<Points> hits = Nearest(client, Near(name_, static_cast<float>(i * 37 % 300)));
    if (first.ok()) first = hits.status();
    if (hits.ok() && hits->size() < 10) first = {Code::kInternal, "a search had too few hits"};
    if (hits.ok()) ++searches_;
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  return first;
}

void Traffic::Write(Client client, int points) {
  std::mt19937 random(1);
  while (!stopping_) {
    const Point point{static_cast<std::int64_t>(random() % points),
                      static_cast<float>(random() % points),
                      fmt::format(R"({{"write":{}}})", writes_.load())};
    const bool removes = random() % 8 == 0;
    Await("a write succeeds", [&] {
      return removes ? Delete(client, name_, {point.id}).ok() : Upsert(client, name_, {point}).ok();
    });
    model_[std::get<std::int64_t>(point.id)] = point;
    if (removes) model_.erase(std::get<std::int64_t>(point.id));
    ++writes_;
  }
}

void Traffic::AwaitProgress() const {
  const int searches = searches_ + 10;
  const int writes = writes_ + 10;
  Await("searches and writes go on", [&] { return searches_ >= searches && writes_ >= writes; });
}

Status Traffic::Stop() {
  AwaitProgress();
  stopping_ = true;
  writer_.get();
  return searcher_.get();
}

Points Traffic::Expected() const {
  Points points;
  for (const auto& [id, point] : model_) points.push_back(point);
  return points;
}

}  // namespace gorgeous::test
