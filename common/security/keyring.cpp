#include "common/security/keyring.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "common/base/file.h"
#include "common/base/strings.h"

namespace gorgeous {
namespace {

constexpr std::size_t kLeastKeyLength = 16;
constexpr std::size_t kMaxKeyLength = 256;
constexpr std::size_t kMaxKeys = 256;

}  // namespace

Status Authorize(Role held, Role needed) {
  if (held == needed || held == Role::kUnchecked || needed == Role::kAnonymous) return {};
  if (held == Role::kAnonymous) {
    return {Code::kUnauthenticated, needed == Role::kPeer
                                        ? "this server needs the cluster secret, and got none"
                                        : "this server needs an API key, and got none"};
  }
  if (needed == Role::kReader) return {};
  return {Code::kPermissionDenied, needed == Role::kPeer
                                       ? "only the cluster's servers may do this, by its secret"
                                       : "this key is read-only: use an admin key"};
}

Result<std::string> ReadKeyFile(const std::string& path) {
  if (access(path.c_str(), F_OK) != 0) return SystemError(errno, "cannot open the key's file");
  return ReadSmallFile(path);
}

Result<std::vector<std::string>> LoadKeys(const std::string& key, const std::string& file) {
  std::vector<std::string> keys;
  if (!key.empty()) keys.push_back(key);
  if (!key.empty() || file.empty()) return keys;
  ASSIGN_OR_RETURN(const std::string text, ReadKeyFile(file));
  for (const std::string_view line : SplitLines(text)) {
    if (!line.empty() && !line.starts_with('#')) keys.emplace_back(line);
  }
  if (keys.empty()) return Error(Code::kInvalidArgument, "{} holds no key", file);
  return keys;
}

Status Keyring::Add(std::string_view key, Role role) {
  if (key.size() < kLeastKeyLength || key.size() > kMaxKeyLength ||
      !std::ranges::all_of(key, [](char c) { return c > ' ' && c <= '~'; })) {
    return Error(Code::kInvalidArgument,
                 "a key must be {} to {} ASCII characters with no blank: make one with "
                 "`openssl rand -hex 32`",
                 kLeastKeyLength, kMaxKeyLength);
  }
  if (entries_.size() >= kMaxKeys) {
    return Error(Code::kLimitExceeded, "a server takes at most {} keys", kMaxKeys);
  }
  if (const Result<Role> known = RoleOf(key); !entries_.empty() && known.ok() && *known != role) {
    return {Code::kInvalidArgument,
            "admin keys, read-only keys and the cluster secret must differ"};
  }
  entries_.push_back({DigestOf(key), role});
  return {};
}

bool Keyring::Has(Role role) const { return std::ranges::count(entries_, role, &Entry::role) > 0; }

Result<Role> Keyring::RoleOf(std::string_view key) const {
  const Digest digest = DigestOf(key);
  Role role = InitialRole();
  for (const Entry& entry : entries_) {
    if (CRYPTO_memcmp(entry.digest.data(), digest.data(), digest.size()) == 0) role = entry.role;
  }
  if (role == Role::kAnonymous) return Status(Code::kUnauthenticated, "the key is wrong");
  return role;
}

Keyring::Digest Keyring::DigestOf(std::string_view key) {
  Digest digest;
  SHA256(reinterpret_cast<const unsigned char*>(key.data()), key.size(), digest.data());
  return digest;
}

}  // namespace gorgeous
