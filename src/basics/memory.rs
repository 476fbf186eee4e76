//! How much memory the process may still take, so that large work ends with a message and is not
//! killed.

use crate::basics::budget::Stop;

/// Requests below this are not worth reading the system's files for.
const SMALL: usize = 32 << 20;

/// The first number after `key` in the file.
fn number(path: &str, key: &str) -> Option<u64> {
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

/// What `ulimit` allows of a resource, if it sets a bound. Known on Linux only.
pub fn process_limit(resource: &str) -> Option<u64> {
    number("/proc/self/limits", resource)
}

/// The bytes left under the machine's memory, the container's and the process's limits. Known on
/// Linux only.
fn available() -> Option<u64> {
    let used = |key| number("/proc/self/status", key).unwrap_or(0) << 10;
    let left = |limit: Option<u64>, key| limit.map(|limit| limit.saturating_sub(used(key)));
    let candidates = [
        number("/proc/meminfo", "MemAvailable:").map(|kilobytes| kilobytes << 10),
        left(number("/sys/fs/cgroup/memory.max", ""), "VmRSS:"),
        left(process_limit("Max address space"), "VmSize:"),
        left(process_limit("Max data size"), "VmData:"),
    ];
    candidates.into_iter().flatten().min()
}

/// Fails if `bytes` more would not fit. `purpose` completes "not enough memory to".
pub fn require(bytes: usize, purpose: &str) -> Result<(), Stop> {
    match (bytes >= SMALL).then(available).flatten() {
        Some(left) if left < (bytes + SMALL) as u64 => Err(Stop::OutOfMemory(format!(
            "not enough memory to {purpose}: {} MB more are needed and {} MB are left",
            bytes >> 20,
            left >> 20
        ))),
        _ => Ok(()),
    }
}
