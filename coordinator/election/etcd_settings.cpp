#include "coordinator/election/etcd_settings.h"

#include <openssl/ssl.h>

namespace gorgeous::coordinator {
namespace {

constexpr std::uint16_t kDefaultEtcdPort = 2379;
constexpr std::size_t kMaxMembers = 16;
constexpr std::size_t kMaxPrefixBytes = 256;

Result<TlsContext::Pointer> TlsFor(const EtcdSettings& settings) {
  const std::string& certificate = settings.certificate_file;
  if (certificate.empty() != settings.key_file.empty() ||
      (!certificate.empty() && settings.ca_file.empty())) {
    return Status(Code::kInvalidArgument,
                  "a certificate for etcd needs all of --etcd-cert, --etcd-key and --etcd-ca");
  }
  if (settings.ca_file.empty()) return TlsContext::Pointer();
  Result<TlsContext::Pointer> tls = TlsContext::ForClient(settings.ca_file, "");
  RETURN_IF_ERROR(tls.status().In("--etcd-ca"));
  if (certificate.empty()) return tls;
  // This explains what is wrong with the files, if anything.
  RETURN_IF_ERROR(TlsContext::ForServer(certificate, settings.key_file).status().In("--etcd-cert"));
  ASSIGN_OR_RETURN(const TlsSession session, (*tls)->NewServerSession());
  SSL_CTX* context = SSL_get_SSL_CTX(session.get());
  if (SSL_CTX_use_certificate_chain_file(context, certificate.c_str()) != 1 ||
      SSL_CTX_use_PrivateKey_file(context, settings.key_file.c_str(), SSL_FILETYPE_PEM) != 1) {
    return Error(Code::kInvalidArgument, "--etcd-cert: cannot use {}", certificate);
  }
  return tls;
}

}  // namespace

Result<EtcdOptions> ReadEtcdSettings(const EtcdSettings& settings) {
  EtcdOptions options{.prefix = settings.prefix};
  const auto members = rpc::ParseAddressList(settings.members, kDefaultEtcdPort);
  RETURN_IF_ERROR(members.status().In("--etcd"));
  options.members = *members;
  if (options.members.size() > kMaxMembers) {
    return Error(Code::kInvalidArgument, "--etcd has {} members, but the limit is {}",
                 options.members.size(), kMaxMembers);
  }
  while (options.prefix.ends_with('/')) options.prefix.pop_back();
  if (options.prefix.empty() || options.prefix.size() > kMaxPrefixBytes) {
    return Error(Code::kInvalidArgument,
                 "--etcd-prefix must be a name of 1 to {} bytes, such as /gorgeous",
                 kMaxPrefixBytes);
  }
  ASSIGN_OR_RETURN(options.tls, TlsFor(settings));
  return options;
}

}  // namespace gorgeous::coordinator
