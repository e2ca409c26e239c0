package store

import (
	"slices"
	"sync"
)

// A Writer saves files in the background, for a caller that must not wait for
// flash. It saves them one at a time, in the order given. The zero Writer is ready
// for use.
type Writer struct {
	// Replace, if set, stands in for the function of that name.
	Replace func(path string, text []byte) error

	mu      sync.Mutex
	queue   []*save // that have not begun
	last    *save
	writing bool
}

type save struct {
	path   string
	text   []byte
	failed func(error)
	done   chan struct{}
}

// SaveLater has w save the value as it is now, and returns a channel that is closed
// when that is over. If it fails, failed is called first, from another goroutine.
//
// A save that is still waiting takes the newer value, so a slow card has at most
// one more to make of each file.
func (f File[T]) SaveLater(w *Writer, value T, failed func(error)) <-chan struct{} {
	text, err := f.encode(value)
	if err != nil {
		done := make(chan struct{})
		go func() { failed(saveError(f.Path, err)); close(done) }()
		return done
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if i := slices.IndexFunc(w.queue, func(s *save) bool { return s.path == f.Path }); i >= 0 {
		w.queue[i].text, w.queue[i].failed = text, failed
		return w.queue[i].done
	}
	s := &save{path: f.Path, text: text, failed: failed, done: make(chan struct{})}
	if w.queue, w.last = append(w.queue, s), s; !w.writing {
		w.writing = true
		go w.run()
	}
	return s.done
}

// Flush returns when every save that has been asked for so far is over.
func (w *Writer) Flush() {
	w.mu.Lock()
	last := w.last
	w.mu.Unlock()
	if last != nil {
		<-last.done
	}
}

func (w *Writer) run() {
	write := w.Replace
	if write == nil {
		write = Replace
	}
	for s := w.next(); s != nil; s = w.next() {
		if err := write(s.path, s.text); err != nil {
			s.failed(saveError(s.path, err))
		}
		close(s.done)
	}
}

func (w *Writer) next() (s *save) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.writing = len(w.queue) > 0; w.writing {
		s, w.queue = w.queue[0], w.queue[1:]
	}
	return s
}
