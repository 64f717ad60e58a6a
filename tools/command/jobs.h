#pragma once

#include <functional>

#include "common/base/status.h"
#include "thrift/client/client.h"
#include "tools/command/commands.h"

namespace gorgeous::command {

// Waits for a job that this command started, showing its progress, and prints how it ended. An
// interrupt cancels it. With --detach it only prints the job.
Status FollowJob(Client& client, const api::Job& job);

// The action that starts a job and follows it.
Result<Action> WithJob(std::function<Result<api::Job>(Client&)> start);

// Cancels a job because of `cause`, and returns that with what became of the job.
Status AbandonJob(Client& client, const api::Job& job, const Status& cause);

}  // namespace gorgeous::command
