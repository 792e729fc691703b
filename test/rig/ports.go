package rig

import (
	"errors"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"syscall"
	"time"
)

// A process that another test is starting has a copy of each of our sockets until it runs its program. So a listener may keep
// its port for a moment after it is closed.

// portReservations keeps the sockets that reserve ports from being collected, which would close them.
var portReservations sync.Map

// FreeAddress returns a loopback address that stays free across a restart: its port is below those that
// the system hands out by itself.
func FreeAddress() string {
	for {
		port := 20000 + rand.IntN(12000)
		address := "127.0.0.1:" + strconv.Itoa(port)
		// Holding the UDP port of the same number keeps every other test, in any package, off this one.
		claim, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		portReservations.Store(port, claim)
		if canBind(port) {
			return address
		}
	}
}

// canBind tries a TCP port, while no process can be started.
func canBind(port int) bool {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return false
	}
	// Go forks once without that lock, to learn what the kernel can do. With this option, that child's copy blocks no listener.
	reuseErr := syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1)
	err = syscall.Bind(socket, &syscall.SockaddrInet4{Port: port, Addr: [4]byte{127, 0, 0, 1}})
	return errors.Join(reuseErr, err, syscall.Close(socket)) == nil
}

// listenAgain listens on an address whose earlier listener may just have been closed.
func listenAgain(address string) (net.Listener, error) {
	for deadline := time.Now().Add(Timeout); ; time.Sleep(time.Millisecond) {
		listener, err := net.Listen("tcp", address)
		if !errors.Is(err, syscall.EADDRINUSE) || time.Now().After(deadline) {
			return listener, err
		}
	}
}
