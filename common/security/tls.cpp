#include "common/security/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "common/base/file.h"
#include "common/security/keyring.h"

namespace gorgeous {
namespace {

std::string ReasonOf(unsigned long error) {
  const char* reason = ERR_reason_error_string(error);
  return reason != nullptr ? reason : "unknown cause";
}

Status TlsFailure(std::string_view what) {
  const std::string reason = ReasonOf(ERR_peek_error());
  ERR_clear_error();
  return Error(Code::kInvalidArgument, "{}: {}", what, reason);
}

// OpenSSL's own errors do not name the file.
Status CheckReadable(const std::string& path) { return ReadSmallFile(path).status(); }

}  // namespace

void FreeTls::operator()(ssl_ctx_st* context) const { SSL_CTX_free(context); }
void FreeTls::operator()(ssl_st* session) const { SSL_free(session); }

Result<std::shared_ptr<TlsContext>> TlsContext::Make() {
  auto tls = std::make_shared<TlsContext>();
  tls->context_.reset(SSL_CTX_new(TLS_method()));
  SSL_CTX* context = tls->context_.get();
  if (context == nullptr) return TlsFailure("cannot set up TLS");
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
  // Without session tickets a server sends nothing unasked, so a client can take any input on an
  // idle connection to mean that it has closed.
  SSL_CTX_set_num_tickets(context, 0);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  // OpenSSL would ask for an encrypted key's password at the terminal.
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return -1; });
  return tls;
}

Result<TlsContext::Pointer> TlsContext::ForServer(const std::string& certificate_file,
                                                  const std::string& key_file) {
  RETURN_IF_ERROR(CheckReadable(certificate_file));
  RETURN_IF_ERROR(ReadKeyFile(key_file).status().In("TLS"));
  ASSIGN_OR_RETURN(auto tls, Make());
  SSL_CTX* context = tls->context_.get();
  if (SSL_CTX_use_certificate_chain_file(context, certificate_file.c_str()) != 1) {
    return TlsFailure(certificate_file + " is not a PEM certificate");
  }
  if (SSL_CTX_use_PrivateKey_file(context, key_file.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(context) != 1) {
    return TlsFailure(
        fmt::format("{} is not the unencrypted PEM key of {}", key_file, certificate_file));
  }
  return Pointer(std::move(tls));
}

Result<TlsContext::Pointer> TlsContext::ForClient(const std::string& ca_file,
                                                  std::string server_name) {
  ASSIGN_OR_RETURN(auto tls, Make());
  SSL_CTX* context = tls->context_.get();
  if (ca_file.empty()) {
    SSL_CTX_set_default_verify_paths(context);
  } else if (SSL_CTX_load_verify_file(context, ca_file.c_str()) != 1) {
    const Status failure = TlsFailure(ca_file + " holds no PEM certificate");
    RETURN_IF_ERROR(CheckReadable(ca_file));
    return failure;
  }
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  tls->server_name_ = std::move(server_name);
  return Pointer(std::move(tls));
}

Result<TlsSession> TlsContext::NewServerSession() const {
  TlsSession session(SSL_new(context_.get()));
  if (!session) return TlsFailure("cannot start TLS");
  return session;
}

Result<TlsSession> TlsContext::NewClientSession(const std::string& host) const {
  const std::string& name = server_name_.empty() ? host : server_name_;
  TlsSession session(SSL_new(context_.get()));
  if (!session) return TlsFailure("cannot start TLS");
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session.get()), name.c_str()) == 1)
    return session;
  SSL_set_hostflags(session.get(), X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  if (name.empty() || SSL_set1_host(session.get(), name.c_str()) != 1 ||
      SSL_set_tlsext_host_name(session.get(), name.c_str()) != 1) {
    return TlsFailure("cannot check a certificate for the name " + name);
  }
  return session;
}

Status ExplainHandshake(const ssl_st* session, unsigned long error) {
  const long verdict = SSL_get_verify_result(session);
  if (verdict != X509_V_OK) {
    return Error(Code::kFailedPrecondition, "its TLS certificate is refused: {}",
                 X509_verify_cert_error_string(verdict));
  }
  if (ERR_GET_REASON(error) == SSL_R_WRONG_VERSION_NUMBER) {
    return {Code::kFailedPrecondition, "it does not speak TLS"};
  }
  return Error(Code::kFailedPrecondition, "the TLS handshake failed: {}", ReasonOf(error));
}

}  // namespace gorgeous
