//! The memory that Linux control groups leave: those of containers, systemd and Slurm.
//!
//! A process is in one group of a tree of folders. The limit of each group above it binds too, and
//! is shared with all the processes below that group.

use std::fs::read_to_string;
use std::path::{Component, Path, PathBuf};

use super::number;

/// What the two versions of control groups call the same things.
struct Version {
    file_system: &'static str,
    /// Its name in /proc/self/cgroup. Version 2 has one tree for all controllers, with no name.
    controller: &'static str,
    usual_mount: &'static str,
    limit: &'static str,
    usage: &'static str,
    /// The keys of memory.stat for what the kernel would free before it kills a process.
    reclaimable: &'static [&'static str],
}

static VERSIONS: [Version; 2] = [
    Version {
        file_system: "cgroup",
        controller: "memory",
        usual_mount: "/sys/fs/cgroup/memory",
        limit: "memory.limit_in_bytes",
        usage: "memory.usage_in_bytes",
        reclaimable: &["total_active_file ", "total_inactive_file "],
    },
    Version {
        file_system: "cgroup2",
        controller: "",
        usual_mount: "/sys/fs/cgroup",
        limit: "memory.max",
        usage: "memory.current",
        reclaimable: &["active_file ", "inactive_file ", "slab_reclaimable "],
    },
];

/// Version 1 writes "no limit" as a number near 2^63, and version 2 as `max`.
const UNLIMITED: u64 = 1 << 62;

pub struct Group {
    folder: PathBuf,
    version: &'static Version,
}

/// A tree of groups, or the part of it from `group` down, as it appears at `point`.
struct Mount {
    group: PathBuf,
    point: PathBuf,
}

/// The groups of this process and all those above them. `root` is `/`, except in tests.
pub fn groups(root: &Path) -> Vec<Group> {
    let read = |name: &str| read_to_string(root.join("proc/self").join(name)).unwrap_or_default();
    let memberships = read("cgroup");
    let mount_table = read("mountinfo");
    let mut groups: Vec<Group> = Vec::new();
    for version in &VERSIONS {
        let own = version.own_group(&memberships);
        let usual = Mount { group: "/".into(), point: version.usual_mount.into() };
        for mount in mount_table.lines().filter_map(|line| version.mount(line)).chain([usual]) {
            for folder in mount.folders(own, root) {
                if folder.is_dir() && groups.iter().all(|group| group.folder != folder) {
                    groups.push(Group { folder, version });
                }
            }
        }
    }
    groups
}

impl Version {
    /// From lines such as `4:memory:/slurm/job_7` and `0::/user.slice`.
    fn own_group<'a>(&self, memberships: &'a str) -> &'a Path {
        let path = memberships.lines().find_map(|line| {
            let (_, rest) = line.split_once(':')?;
            let (controllers, path) = rest.split_once(':')?;
            controllers.split(',').any(|name| name == self.controller).then_some(path)
        });
        Path::new(path.unwrap_or("/"))
    }

    /// From a line such as `36 32 0:33 /docker/1f /sys/fs/cgroup/memory rw - cgroup none
    /// rw,memory`.
    fn mount(&self, line: &str) -> Option<Mount> {
        let (place, kind) = line.split_once(" - ")?;
        let [file_system, _, options] = kind.split(' ').collect::<Vec<_>>()[..] else {
            return None;
        };
        let has_controller =
            self.controller.is_empty() || options.split(',').any(|name| name == self.controller);
        if file_system != self.file_system || !has_controller {
            return None;
        }
        let unescaped = |path: &str| path.replace("\\040", " ").replace("\\134", "\\").into();
        let mut paths = place.split(' ').skip(3).map(unescaped);
        Some(Mount { group: paths.next()?, point: paths.next()? })
    }
}

impl Mount {
    /// The folder of `own` and those above it. There are none if `own` lies outside the mount.
    fn folders(&self, own: &Path, root: &Path) -> Vec<PathBuf> {
        let point = root.join(self.point.strip_prefix("/").unwrap_or(&self.point));
        match own.strip_prefix(&self.group) {
            Ok(below) if below.components().all(|part| part != Component::ParentDir) => {
                below.ancestors().map(|group| point.join(group)).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Group {
    /// The bytes left under this group's limit, if it has one. `own_use` is that of this process,
    /// which stands in if the group does not tell its use.
    pub fn room(&self, own_use: u64) -> Option<u64> {
        let read = |name: &str| read_to_string(self.folder.join(name)).unwrap_or_default();
        let statistics = read("memory.stat");
        // Version 1 also tells the least limit above it, which a container cannot see otherwise.
        let inherited = number(&statistics, "hierarchical_memory_limit ");
        let limits = [number(&read(self.version.limit), ""), inherited];
        let limit = limits.into_iter().flatten().min().filter(|limit| *limit < UNLIMITED)?;
        let reclaimable: u64 =
            self.version.reclaimable.iter().filter_map(|key| number(&statistics, key)).sum();
        let used = match number(&read(self.version.usage), "") {
            Some(usage) => usage.saturating_sub(reclaimable),
            None => own_use,
        };
        Some(limit.saturating_sub(used))
    }
}

#[cfg(all(test, feature = "engines"))]
mod tests {
    use super::*;

    /// The room in a tree of these files, for a process that itself uses 10 bytes.
    fn room(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        groups(root.path()).iter().filter_map(|group| group.room(10)).min()
    }

    #[test]
    fn a_container_sees_its_group_at_the_root() {
        assert_eq!(room(&[("sys/fs/cgroup/memory.max", "1000\n")]), Some(990));
        assert_eq!(room(&[("sys/fs/cgroup/memory/memory.limit_in_bytes", "1000\n")]), Some(990));
    }

    #[test]
    fn no_limit_leaves_no_figure() {
        assert_eq!(room(&[]), None);
        assert_eq!(room(&[("sys/fs/cgroup/memory.max", "max\n")]), None);
        let unlimited = "9223372036854771712\n";
        assert_eq!(room(&[("sys/fs/cgroup/memory/memory.limit_in_bytes", unlimited)]), None);
    }

    #[test]
    fn under_systemd_a_crowded_slice_binds_before_the_unit_and_cache_is_free() {
        let files = [
            ("proc/self/cgroup", "0::/work.slice/run.scope/leaf\n"),
            ("sys/fs/cgroup/work.slice/run.scope/leaf/cgroup.procs", ""),
            ("sys/fs/cgroup/work.slice/run.scope/memory.max", "1000\n"),
            ("sys/fs/cgroup/work.slice/run.scope/memory.current", "100\n"),
            ("sys/fs/cgroup/other.slice/memory.max", "1\n"),
            ("sys/fs/cgroup/work.slice/memory.max", "5000\n"),
            ("sys/fs/cgroup/work.slice/memory.current", "4900\n"),
            ("sys/fs/cgroup/work.slice/memory.stat", "inactive_file 300\nactive_file 200\n"),
        ];
        assert_eq!(room(&files[..5]), Some(900));
        assert_eq!(room(&files), Some(600));
    }

    #[test]
    fn under_slurm_the_job_binds_its_task_wherever_the_tree_is_mounted() {
        let mounts = "33 32 0:30 / /cg/cpu rw - cgroup cgroup rw,cpu\n\
                      36 32 0:33 / /cg/my\\040memory rw shared:9 - cgroup cgroup rw,blkio,memory\n";
        let files = [
            ("proc/self/cgroup", "5:cpu:/other\n4:blkio,memory:/slurm/job_7/task_0\n0::/\n"),
            ("proc/self/mountinfo", mounts),
            ("cg/cpu/memory.limit_in_bytes", "1\n"),
            ("cg/my memory/slurm/job_7/task_0/memory.limit_in_bytes", "9223372036854771712\n"),
            ("cg/my memory/slurm/job_7/memory.limit_in_bytes", "2000\n"),
            ("cg/my memory/slurm/job_7/memory.usage_in_bytes", "1500\n"),
            ("cg/my memory/slurm/job_7/memory.stat", "inactive_file 1\ntotal_inactive_file 700\n"),
        ];
        assert_eq!(room(&files), Some(1200));
    }

    #[test]
    fn a_mount_may_show_only_a_part_of_the_tree() {
        let mount = "36 32 0:33 /docker/1f /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n";
        let files = [
            ("proc/self/cgroup", "4:memory:/docker/1f/inner\n"),
            ("proc/self/mountinfo", mount),
            ("sys/fs/cgroup/memory/memory.stat", "hierarchical_memory_limit 800\n"),
            ("sys/fs/cgroup/memory/inner/memory.limit_in_bytes", "500\n"),
        ];
        assert_eq!(room(&files[..3]), Some(790));
        assert_eq!(room(&files), Some(490));
    }

    #[test]
    fn a_group_outside_the_namespace_is_not_bound_by_it() {
        let files = [("proc/self/cgroup", "0::/../other\n"), ("sys/fs/cgroup/memory.max", "99\n")];
        assert_eq!(room(&files), None);
    }
}
