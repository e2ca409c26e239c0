package main

import (
	"fmt"
	"net"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// The lab has no way out, but a socket stays in the network where it was made. So
// the process outside listens, and the one inside inherits the socket.

// socketVariable tells the process inside the lab which descriptor that is.
const socketVariable = "MCPTTSIM_PAGE_FD"

// lowestSocket is clear of the descriptors that os/exec rearranges in a child.
const lowestSocket = 100

func bequeathSocket(port int) error {
	l, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
	if err != nil {
		return fmt.Errorf("opening a port for the page: %w", err)
	}
	defer l.Close()
	file, err := l.File()
	if err != nil {
		return fmt.Errorf("copying the page's socket: %w", err)
	}
	defer file.Close()
	fd, err := unix.FcntlInt(file.Fd(), unix.F_DUPFD, lowestSocket) // this copy survives exec
	if err != nil {
		return fmt.Errorf("copying the page's socket: %w", err)
	}
	return os.Setenv(socketVariable, strconv.Itoa(fd))
}

func inheritSocket() (net.Listener, error) {
	fd, err := strconv.Atoi(os.Getenv(socketVariable))
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", socketVariable, err)
	}
	file := os.NewFile(uintptr(fd), "page")
	defer file.Close()
	l, err := net.FileListener(file)
	if err != nil {
		return nil, fmt.Errorf("taking over the page's socket: %w", err)
	}
	return l, nil
}
