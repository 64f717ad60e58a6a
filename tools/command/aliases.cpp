// The commands alias, unalias and aliases.

#include <map>

#include "common/base/json_object.h"
#include "tools/command/commands.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/output/table.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

JsonObject AliasJson(const std::string& alias, const std::string& collection) {
  return JsonObject().Add("alias", alias).Add("collection", collection);
}

Status SetAlias(Client& client, const std::string& alias, const std::string& collection) {
  ASSIGN_OR_RETURN(const api::SetAliasReply reply, client.SetAlias(alias, collection));
  JsonObject json = AliasJson(alias, collection);
  std::string text = fmt::format("{} now stands for {}", alias, collection);
  if (reply.__isset.previous) {
    json.Add("previous", reply.previous);
    if (reply.previous != collection) text += ", instead of " + reply.previous;
  }
  output::PrintLine(FLAGS_json ? json.ToString() : output::Printable(text + "."));
  return {};
}

Status DropAlias(Client& client, const std::string& alias) {
  RETURN_IF_ERROR(client.DropAlias(alias));
  output::PrintLine(FLAGS_json ? JsonObject().Add("dropped", alias).ToString()
                               : fmt::format("Dropped the alias {}.", output::Printable(alias)));
  return {};
}

Status ListAliases(Client& client) {
  ASSIGN_OR_RETURN(const auto collections, client.ListCollections());
  std::map<std::string, std::string> targets;
  for (const api::CollectionInfo& collection : collections) {
    for (const std::string& alias : collection.aliases) targets[alias] = collection.name;
  }
  output::Table table({"ALIAS", "COLLECTION"});
  for (const auto& [alias, collection] : targets) {
    if (FLAGS_json) AliasJson(alias, collection).Print();
    table.Add({alias, collection});
  }
  if (!FLAGS_json) table.Print();
  return {};
}

}  // namespace

Result<Action> PrepareAlias(const Operands& operands) {
  return WithClient([=](Client& client) { return SetAlias(client, operands[0], operands[1]); });
}

Result<Action> PrepareUnalias(const Operands& operands) {
  return WithClient([=](Client& client) { return DropAlias(client, operands[0]); });
}

Result<Action> PrepareAliases(const Operands& /*operands*/) { return WithClient(ListAliases); }

}  // namespace gorgeous::command
