// Draws /v1/overview. Text enters the page only as text nodes, so none can become markup.
"use strict";

const REFRESH_MS = 2000;
const PATIENCE_MS = 10000;
const HISTORY_POINTS = 60;
const ENDED_JOBS_SHOWN = 10;

const byId = (id) => document.getElementById(id);
const grouped = (number) => Math.round(number).toLocaleString("en");
const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
const percent = (share) => `${Number((100 * share).toPrecision(3))}%`;

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const unit = ["B", "KiB", "MiB", "GiB", "TiB"][power];
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${unit}`;
}

// A heading that starts with ">" makes a column of numbers. A short row's last cell takes the rest.
function table(headings, rows, whenEmpty) {
  if (rows.length === 0) return element("span", "quiet", whenEmpty);
  const row = (tag, cells) => {
    const made = cells.map((cell, i) =>
      element(tag, headings[i].startsWith(">") ? "number" : "", cell));
    made.at(-1).colSpan = headings.length - cells.length + 1;
    return element("tr", "", ...made);
  };
  return element("table", "",
    row("th", headings.map((heading) => heading.replace(">", ""))),
    ...rows.map((cells) => row("td", cells)));
}

const card = (...children) => element("div", "card", ...children);

// A coordinator that keeps the catalog itself is the only one, and lists none.
function coordinatorsSection(coordinators) {
  if (coordinators.length === 0) return [];
  const rows = coordinators.map(({ address, active }) =>
    [address, element("span", active ? "good" : "quiet", active ? "active" : "standby")]);
  return [element("h2", "", "Coordinators"), card(table(["Address", "State"], rows, ""))];
}

// A drained node that holds nothing may be switched off.
const isRetired = (node) => node.drained && node.replicas === 0;

function nodeState(node) {
  const state = node.live ? "live" : "down";
  if (isRetired(node)) return element("span", "quiet", `${state}, drained`);
  return element("span", node.live ? "good" : "bad", node.drained ? `${state}, draining` : state);
}

function nodesCard(nodes) {
  const rows = nodes.map((node) => [
    node.node_id,
    node.address,
    nodeState(node),
    grouped(node.replicas),
    size(node.memory_bytes),
    size(node.disk_bytes),
    node.disk_free_bytes === undefined ? "–" : size(node.disk_free_bytes),
    node.read_method ? `${node.read_method}, ${node.direct_io ? "direct" : "buffered"}` : "–",
    element("span", "warn", node.warnings.join("; ")),
  ]);
  const headings = ["Node", "Address", "State", ">Replicas", ">Memory", ">Disk", ">Free", "Reads",
    ""];
  return card(table(headings, rows, "No node has joined yet."));
}

function planCells(plan, points) {
  if (!plan) return ["–", "–", "–", "–"];
  const cached = (count) => percent(Math.min(1, count / Math.max(1, points)));  // Dead rows too.
  return [
    `${size(plan.used_bytes)} of ${size(plan.budget_bytes)}`,
    plan.code_bytes ? `${plan.code_bytes_per_vector} B ${plan.quantizer}` : "–",
    cached(plan.graph_cache_points),
    cached(plan.vector_cache_points),
  ];
}

function replicaState(replica, nodes) {
  const nodeOf = (id) => nodes.find((node) => node.node_id === id);
  if (replica.serving) return element("span", "good", "serving");
  const old = replica.replaces_node_id;
  let state = replica.in_sync ? "not serving" : "out of sync";
  if (old) state = `replacing ${nodeOf(old)?.address ?? old}`;
  const recovering = !replica.in_sync && nodeOf(replica.node_id)?.live;
  return element("span", recovering ? "warn" : "bad", `${state}: ${replica.problem}`);
}

function replicaFigures(replica, points) {
  return [
    grouped(points),
    `${grouped(replica.segments)}${replica.merging ? ", merging" : ""}`,
    grouped(replica.buffered_points),
    grouped(replica.dead_rows),
    size(replica.disk_bytes),
    ...planCells(replica.memory, points),
  ];
}

function layoutText({ config, centroids, imbalance, points }) {
  let scheme = config.partitioning;
  if (centroids > 0) scheme += ` (${counted(centroids, "centroid")})`;
  else if (scheme === "similarity" && config.shards > 1) scheme += " (by id for now)";
  const parts = [`${counted(config.shards, "shard")} by ${scheme}`];
  parts.push(`${counted(config.replicas, "replica")} of each`);
  if (points > 0 && config.shards > 1) parts.push(`largest ${imbalance.toFixed(2)} × the mean`);
  return parts.join(" · ");
}

function recallText({ measured_recall: measured, target_recall: target }) {
  if (measured === null) return "recall not measured yet";
  return `measured recall ${measured.toFixed(3)}, for a target of ${target.toFixed(3)}`;
}

function collectionCard(collection, nodes) {
  const { name, aliases = [], points, config, shards } = collection;
  const { share, size_bytes: bytes } = config.memory;
  const budget = bytes ? size(bytes) : share ? percent(share) : "default";
  const rows = shards.flatMap((shard) => shard.replicas.map((replica) => [
    String(shard.shard),
    replica.node_address,
    replicaState(replica, nodes),
    ...(replica.serving ? replicaFigures(replica, shard.points) : []),
  ]));
  const also = aliases.length > 0 ? ` · also named ${aliases.join(", ")}` : "";
  return card(
    element("h3", "", name),
    element("span", "quiet", `${counted(points, "point")} · ${config.dimension} × ` +
      `${config.element_type} · ${config.metric} · ${config.id_type} ids · ${budget} memory` +
      also),
    element("div", "quiet", `${layoutText(collection)} · ${recallText(collection)}`),
    table(["Shard", "Node", "State", ">Points", ">Segments", ">Buffered", ">Dead rows", ">Disk",
      ">Memory", ">Code", ">Lists cached", ">Vectors cached"], rows, ""));
}

function jobDetail(job) {
  if (job.overridden_rows > 0) return `${counted(job.overridden_rows, "row")} overridden by writes`;
  if (job.state !== "running") return job.error_message ?? "";
  const bar = document.createElement("progress");
  bar.value = job.progress;
  return element("span", "", bar, `${Math.floor(100 * job.progress)}% ${job.step}`);
}

function jobsCard(jobs) {
  const running = jobs.filter((job) => job.state === "running");
  const ended = jobs.filter((job) => job.state !== "running").slice(-ENDED_JOBS_SHOWN);
  const rows = [...ended, ...running].reverse().map((job) => [
    String(job.id),
    job.kind,
    job.collection || "–",
    element("span", { succeeded: "good", failed: "bad" }[job.state] ?? "", job.state),
    grouped(job.rows),
    new Date(job.started_at_ms).toLocaleString(),
    jobDetail(job),
  ]);
  return card(table(["Job", "Kind", "Collection", "State", ">Rows", "Started", ""], rows, "None."));
}

function showVerdict(className, text) {
  byId("verdict").className = `badge ${className}`;
  byId("verdict").textContent = text;
}

function verdictOf(status) {
  if (status.catalog_outdated) return ["bad", "Catalog outdated: run gorgeous recover-catalog"];
  const { nodes, unavailable_shards: unavailable, degraded_shards: degraded } = status;
  const needed = nodes.filter((node) => !isRetired(node));
  const down = needed.filter((node) => !node.live).length;
  if (unavailable > 0) return ["bad", `${counted(unavailable, "shard")} unavailable`];
  if (!nodes.some((node) => node.live)) return ["bad", "No live node"];
  const faults = [];
  if (down > 0) faults.push(`${counted(down, "node")} down`);
  if (degraded > 0) faults.push(`${counted(degraded, "shard")} degraded`);
  if (faults.length > 0) return ["warn", faults.join(", ")];
  if (needed.some((node) => node.warnings.length > 0)) return ["warn", "Serving, with warnings"];
  return ["good", "Healthy"];
}

// Interpolates in the bucket where the share of requests is reached, as Prometheus does.
function latency(now, before, share) {
  const counts = now.map((bucket, i) => bucket.count - before[i].count);
  const rank = share * counts.at(-1);
  if (rank <= 0) return "–";
  const i = counts.findIndex((count) => count >= rank);
  const [low, below] = i > 0 ? [now[i - 1].most_seconds, counts[i - 1]] : [0, 0];
  const seconds = low + ((now[i].most_seconds ?? low) - low) * (rank - below) / (counts[i] - below);
  return `${Number((1000 * seconds).toPrecision(2))} ms`;
}

const rates = [];
let lastTraffic = null;

function showTraffic(traffic) {
  const before = lastTraffic;
  lastTraffic = traffic;
  if (!before || traffic.queries < before.queries) return;  // The coordinator has restarted.
  const queries = traffic.queries - before.queries;
  const qps = queries / (traffic.clock_seconds - before.clock_seconds);
  byId("qps").textContent = qps > 0 && qps < 10 ? qps.toFixed(1) : grouped(qps);
  byId("p50").textContent = latency(traffic.latencies, before.latencies, 0.5);
  byId("p99").textContent = latency(traffic.latencies, before.latencies, 0.99);
  byId("pages").textContent =
    queries ? ((traffic.pages_read - before.pages_read) / queries).toFixed(1) : "–";

  if (rates.push(qps) > HISTORY_POINTS) rates.shift();
  const top = Math.max(1, ...rates);
  const points = rates.map((rate, i) => `${120 * i / (rates.length - 1 || 1)},${39 - 38 * rate / top}`);
  byId("history").setAttribute("points", points.join(" "));
}

function show({ status, collections, jobs, traffic }) {
  showVerdict(...verdictOf(status));
  byId("identity").textContent =
    `cluster ${status.cluster_id} · version ${status.version} · catalog in ${status.catalog}`;
  byId("warnings").replaceChildren(
    ...status.warnings.map((warning) => card(element("span", "warn", warning))));
  showTraffic(traffic);
  byId("coordinators").replaceChildren(...coordinatorsSection(status.coordinators));
  byId("nodes").replaceChildren(nodesCard(status.nodes));
  const cards = collections.map((collection) => collectionCard(collection, status.nodes));
  const hidden = status.collections - collections.length;
  if (hidden > 0) cards.push(card(`${grouped(hidden)} more: see gorgeous list.`));
  if (cards.length === 0) cards.push(card(element("span", "quiet", "None.")));
  byId("collections").replaceChildren(...cards);
  byId("jobs").replaceChildren(jobsCard(jobs));
}

async function refresh() {
  const main = document.querySelector("main");
  try {
    // Without any key that is in the page's own address, which fetch would refuse.
    const url = new URL("v1/overview", location.origin + location.pathname);
    const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const overview = await response.json();
    if (!response.ok) throw new Error(overview.error.message);
    show(overview);
    main.className = "";
  } catch (error) {
    showVerdict("bad", `No news from the coordinator: ${error.message}`);
    main.className = "stale";
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
