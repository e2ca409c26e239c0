package labtest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/testbed/lab"
)

// snapLength exceeds the largest frame, which segmentation offload makes 64 KiB.
const snapLength = 1 << 18

// A Frame is one Ethernet frame, sent or received.
type Frame struct {
	Time time.Time // when the capture read it
	Data []byte
}

// A Capture records every frame that crosses one interface.
type Capture struct {
	lab    *Lab
	socket syscall.RawConn

	mu     sync.Mutex
	buffer []byte
	frames []Frame
	err    error
}

// Capture records an interface of a host from now until the test ends.
func (l *Lab) Capture(host *lab.Host, iface string) *Capture {
	l.t.Helper()
	var file *os.File
	Must(l.t, host.Do(func() (err error) {
		file, err = packetSocket(iface)
		return err
	}))
	socket, err := file.SyscallConn()
	Must(l.t, err)

	c := &Capture{lab: l, socket: socket, buffer: make([]byte, snapLength)}
	var reader sync.WaitGroup
	reader.Go(func() {
		_ = socket.Read(func(fd uintptr) bool { c.drain(fd); return false }) // until it is closed
	})
	l.t.Cleanup(func() {
		Must(l.t, file.Close())
		reader.Wait()
	})
	return c
}

func packetSocket(iface string) (*os.File, error) {
	link, err := net.InterfaceByName(iface)
	if err != nil {
		return nil, err
	}
	// With protocol 0 it hears nothing until it is bound to its one interface.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 16<<20),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: link.Index}),
	)
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "capture of "+iface), nil
}

func (c *Capture) drain(fd uintptr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		n, err := unix.Read(int(fd), c.buffer)
		switch {
		case err == nil:
			c.frames = append(c.frames, Frame{Time: time.Now(), Data: bytes.Clone(c.buffer[:n])})
		case errors.Is(err, unix.EINTR), errors.Is(err, unix.ENETDOWN):
		case errors.Is(err, unix.EAGAIN):
			return
		default:
			c.err = err
			return
		}
	}
}

// Frames returns every frame up to this moment. A capture that has missed one
// proves nothing, and ends the test.
func (c *Capture) Frames() []Frame {
	t := c.lab.t
	t.Helper()
	Must(t, c.socket.Control(func(fd uintptr) {
		c.drain(fd)
		stats, err := unix.GetsockoptTpacketStats(int(fd), unix.SOL_PACKET, unix.PACKET_STATISTICS)
		Must(t, err)
		if stats.Drops > 0 {
			t.Fatalf("the capture missed %d frames", stats.Drops)
		}
	}))
	c.mu.Lock()
	defer c.mu.Unlock()
	Must(t, c.err)
	return slices.Clip(c.frames)
}

// Pcap writes the frames so far to a new pcap file, and returns its path.
func (c *Capture) Pcap() string {
	c.lab.t.Helper()
	const magic, version, ethernet = 0xa1b2c3d4, 4<<16 | 2, 1
	var file []byte
	words := func(values ...uint32) {
		for _, v := range values {
			file = binary.LittleEndian.AppendUint32(file, v)
		}
	}
	words(magic, version, 0, 0, snapLength, ethernet)
	for _, f := range c.Frames() {
		words(uint32(f.Time.Unix()), uint32(f.Time.Nanosecond()/1000), uint32(len(f.Data)), uint32(len(f.Data)))
		file = append(file, f.Data...)
	}
	return c.lab.File("*.pcap", string(file))
}
