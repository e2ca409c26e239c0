package web

import (
	"errors"
	"io"
	"net/http"
	"time"

	"mcpttgw/internal/admin/update"
)

// uploadIdle ends an upload that has gone silent. An upload that is only slow may
// take any time.
const uploadIdle = time.Minute

func (s *server) getUpdate(w http.ResponseWriter, r *http.Request) error {
	status := s.Updater.Status(r.Context())
	if !status.Available || status.State == update.Failed {
		status.Text = sentence(status.Text)
	}
	return send(w, status)
}

func (s *server) postUpdate(w http.ResponseWriter, r *http.Request) error {
	switch {
	case r.ContentLength < 0:
		return refusal{http.StatusLengthRequired, "Give the bundle's size in Content-Length."}
	case r.ContentLength == 0:
		return refusal{http.StatusBadRequest, "The bundle is empty. Send the .raucb file as the request's body."}
	}
	s.Log.Info("An update is being sent.", "by", peerOf(r.RemoteAddr), "bytes", r.ContentLength)
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Time{})
	err := s.Updater.Receive(s.Daemon.Config().StateDir, upload{r.Body, control}, r.ContentLength)
	_ = control.SetWriteDeadline(time.Now().Add(uploadIdle))
	if errors.Is(err, update.ErrNoRoom) {
		return refusal{http.StatusRequestEntityTooLarge, sentence(err.Error())}
	}
	return done(w, err)
}

// An upload is a body whose deadline moves on with each read.
type upload struct {
	body    io.Reader
	control *http.ResponseController
}

func (u upload) Read(p []byte) (int, error) {
	_ = u.control.SetReadDeadline(time.Now().Add(uploadIdle))
	return u.body.Read(p)
}

func (s *server) postReboot(w http.ResponseWriter, r *http.Request) error {
	err := s.Updater.Reboot(r.Context())
	if err == nil {
		s.Log.Warn("The machine is rebooting.", "by", peerOf(r.RemoteAddr))
	}
	return done(w, err)
}
