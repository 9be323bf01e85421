//! The testbed's only unsafe code: what `nix` does not wrap.
#![expect(unsafe_code, reason = "these calls have no safe wrapper")]

use std::os::fd::{AsRawFd, BorrowedFd};

use nix::{
    errno::Errno,
    libc,
    sys::socket::{LinkAddr, SockaddrLike},
    unistd::Pid,
};

/// Switches on a boolean option of a packet socket.
pub(super) fn enable_packet_option(socket: BorrowedFd, option: libc::c_int) -> nix::Result<()> {
    let on: libc::c_int = 1;
    // SAFETY: the pointer and the length describe `on`, which outlives the call.
    Errno::result(unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::SOL_PACKET, option, (&raw const on).cast(), size_of_val(&on) as _)
    })
    .map(drop)
}

/// The frames that a packet socket has had no room for since the last call.
pub(crate) fn take_packet_drops(socket: BorrowedFd) -> nix::Result<u32> {
    let mut stats = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
    // SAFETY: any bytes are valid for it.
    unsafe { read_option(socket, libc::SOL_PACKET, libc::PACKET_STATISTICS, &mut stats) }?;
    Ok(stats.tp_drops)
}

/// What the kernel knows of a TCP connection.
pub(super) fn tcp_info(socket: BorrowedFd) -> nix::Result<libc::tcp_info> {
    // SAFETY: it holds only integers.
    let mut info: libc::tcp_info = unsafe { std::mem::zeroed() };
    // SAFETY: any bytes are valid for it.
    unsafe { read_option(socket, libc::IPPROTO_TCP, libc::TCP_INFO, &mut info) }.map(|()| info)
}

/// # Safety
///
/// Any bytes must be valid for a `T`.
unsafe fn read_option<T>(
    socket: BorrowedFd,
    level: libc::c_int,
    option: libc::c_int,
    value: &mut T,
) -> nix::Result<()> {
    let mut length = size_of::<T>() as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes to `value`.
    Errno::result(unsafe { libc::getsockopt(socket.as_raw_fd(), level, option, (&raw mut *value).cast(), &mut length) })
        .map(drop)
}

/// An interface, for a packet socket. Protocol 0 means the frame's own when sending, and the socket's when binding.
pub(crate) fn interface_address(index: u32) -> Option<LinkAddr> {
    let (sll_family, sll_ifindex) = (libc::AF_PACKET as u16, index as libc::c_int);
    let raw = libc::sockaddr_ll {
        sll_family,
        sll_ifindex,
        sll_protocol: 0,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    // SAFETY: the pointer and the length describe an initialised `sockaddr_ll`.
    unsafe { LinkAddr::from_raw((&raw const raw).cast(), Some(size_of_val(&raw) as _)) }
}

/// Asks whether an interface of the socket's namespace has a carrier, as `ethtool` does.
pub(super) fn ask_for_carrier(socket: BorrowedFd, interface: &str) -> nix::Result<()> {
    const ETHTOOL_GLINK: u32 = 0xa;
    // A `struct ethtool_value`: the command, and room for the answer.
    let mut value = [ETHTOOL_GLINK, 0];
    let mut ifr_name = [0; libc::IFNAMSIZ];
    ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()).for_each(|(to, byte)| *to = byte as libc::c_char);
    let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_data: (&raw mut value).cast() };
    let mut request = libc::ifreq { ifr_name, ifr_ifru };
    // SAFETY: the name ends in a zero, and the request points to `value`, which outlives the call.
    Errno::result(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) }).map(drop)
}

/// Gives a process the least share of the cores that an ordinary one can have.
pub(super) fn make_nicest(pid: u32) {
    // SAFETY: the call takes no pointers.
    unsafe { libc::setpriority(libc::PRIO_PROCESS, pid, 19) };
}

/// Where a thread stands in the queue for a core, from the last to the first.
#[derive(Debug, Clone, Copy)]
pub(super) enum Class {
    Idle,
    Ordinary,
    /// Real-time. Such threads take turns, and whatever they start is ordinary.
    TimedRouter,
    AboveRouters,
}

impl Class {
    fn policy(self) -> libc::c_int {
        match self {
            Self::Idle => libc::SCHED_IDLE,
            Self::Ordinary => libc::SCHED_OTHER,
            Self::TimedRouter => libc::SCHED_RR,
            Self::AboveRouters => libc::SCHED_FIFO,
        }
    }

    fn priority(self) -> libc::c_int {
        match self {
            Self::Idle | Self::Ordinary => 0,
            Self::TimedRouter => 1,
            Self::AboveRouters => 2,
        }
    }
}

/// For the calling thread. Returns whether it was allowed to.
pub(super) fn join_class(class: Class) -> bool {
    set_class(Pid::from_raw(0), class)
}

/// Returns whether it was allowed to.
pub(super) fn set_class(thread: Pid, class: Class) -> bool {
    // Only root may clear this flag, so every class has it.
    let policy = class.policy() | libc::SCHED_RESET_ON_FORK;
    let parameter = libc::sched_param { sched_priority: class.priority() };
    // SAFETY: the parameter outlives the call.
    unsafe { libc::sched_setscheduler(thread.as_raw(), policy, &parameter) == 0 }
}

pub(super) fn is_in_class(thread: Pid, class: Class) -> bool {
    // SAFETY: the call takes no pointers.
    let policy = unsafe { libc::sched_getscheduler(thread.as_raw()) };
    policy & !libc::SCHED_RESET_ON_FORK == class.policy()
}

/// Forks. The caller must not have started any thread.
pub(crate) fn fork() -> nix::Result<nix::unistd::ForkResult> {
    let threads = std::fs::read_dir("/proc/self/task").map_or(1, Iterator::count);
    assert_eq!(threads, 1, "forking with other threads running");
    // SAFETY: with one thread, the child holds no lock that it did not take itself.
    unsafe { nix::unistd::fork() }
}

/// Empties the calling thread's effective, permitted and inheritable sets, and with them the ambient one.
pub(crate) fn drop_capabilities() -> nix::Result<()> {
    // Version 3 of the header, for this thread; and two words of each set.
    let (mut header, sets) = ([0x2008_0522u32, 0], [[0u32; 3]; 2]);
    // SAFETY: both arrays have the layout that the kernel expects of that version, and outlive the call.
    Errno::result(unsafe { libc::syscall(libc::SYS_capset, header.as_mut_ptr(), sets.as_ptr()) }).map(drop)
}
