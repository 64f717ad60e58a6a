#pragma once

#include <functional>

#include "common/base/status.h"
#include "thrift/client/client.h"
#include "tools/command/commands.h"

namespace gorgeous::command {

// Waits for a job that this command started, showing its progress, and prints how it ended. An
// interrupt cancels it. With --detach it only prints the job.
Status FollowJob(Client& client, const api::Job& job);

// Returns an action that starts a job and then follows it.
Result<Action> WithJob(std::function<Result<api::Job>(Client&)> start);

// Cancels a job because of the error `cause`. Returns that error, with what became of the job
// added.
Status AbandonJob(Client& client, const api::Job& job, const Status& cause);

}  // namespace gorgeous::command
