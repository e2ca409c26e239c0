package lab

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"
)

const dialLimit = 5 * time.Second

// Forward joins each connection that l accepts, in whatever namespace, to one
// that the host makes to an address. When ctx ends it closes l and them all.
func (h *Host) Forward(ctx context.Context, l net.Listener, to netip.AddrPort) {
	var joins sync.WaitGroup
	defer joins.Wait()
	defer context.AfterFunc(ctx, func() { l.Close() })()
	for {
		near, err := l.Accept()
		if err != nil {
			return
		}
		joins.Go(func() { h.join(ctx, near, to) })
	}
}

func (h *Host) join(ctx context.Context, near net.Conn, to netip.AddrPort) {
	defer near.Close()
	var far net.Conn
	err := h.Do(func() (err error) {
		far, err = (&net.Dialer{Timeout: dialLimit}).DialContext(ctx, "tcp", to.String())
		return err
	})
	if err != nil {
		return // the near end sees its connection close
	}
	defer far.Close()
	ctx, end := context.WithCancel(ctx)
	defer end()
	for from, into := range map[net.Conn]net.Conn{near: far, far: near} {
		go func() {
			_, _ = io.Copy(into, from)
			end()
		}()
	}
	<-ctx.Done()
}
