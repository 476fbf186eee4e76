//! How much memory the process may still take, so that large work ends with a message and is not
//! killed. It is known on Linux only.

mod cgroup;

use std::path::Path;
use std::sync::LazyLock;

use crate::basics::budget::Stop;

/// Requests below this are not worth reading the system's files for. So much is also kept spare
/// for them.
const SMALL: usize = 32 << 20;

/// The first number after `key`, on the line that starts with it.
fn number(text: &str, key: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

fn read(path: &str) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

/// What `ulimit` allows of a resource, if it sets a bound.
pub fn process_limit(resource: &str) -> Option<u64> {
    number(&read("/proc/self/limits"), resource)
}

/// The bytes left under the machine's memory, the control groups and `ulimit`.
fn available() -> Option<u64> {
    static GROUPS: LazyLock<Vec<cgroup::Group>> = LazyLock::new(|| cgroup::groups(Path::new("/")));
    const KILOBYTE: u64 = 1 << 10;
    let status = read("/proc/self/status");
    let used = |key| number(&status, key).unwrap_or(0) * KILOBYTE;
    let under_ulimit = |resource, key| Some(process_limit(resource)?.saturating_sub(used(key)));
    let candidates = [
        number(&read("/proc/meminfo"), "MemAvailable:").map(|size| size * KILOBYTE),
        GROUPS.iter().filter_map(|group| group.room(used("VmRSS:"))).min(),
        under_ulimit("Max address space", "VmSize:"),
        under_ulimit("Max data size", "VmData:"),
    ];
    candidates.into_iter().flatten().min()
}

/// Fails if `bytes` more would not fit. `purpose` completes "not enough memory to".
pub fn require(bytes: usize, purpose: &str) -> Result<(), Stop> {
    if bytes >= SMALL
        && let Some(left) = available()
        && left < bytes.saturating_add(SMALL) as u64
    {
        return Err(Stop::OutOfMemory(format!(
            "not enough memory to {purpose}: {} MB more are needed and {} MB are left",
            bytes >> 20,
            left >> 20
        )));
    }
    Ok(())
}
