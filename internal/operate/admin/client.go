package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"

	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

const credentialsFile = "admin.json"

// ErrToken is returned when the server refuses the token.
var ErrToken = errors.New("the admin token is wrong")

// Client calls a node's admin API. A running node writes one to its data folder, as the credentials file.
type Client struct {
	URL   string `json:"url"`
	Token string `json:"token"`
	// API is the address of the node's public listener.
	API string `json:"api,omitzero"`
}

// WriteCredentials writes the credentials file into a data folder, and returns a function that removes it.
func (c Client) WriteCredentials(dir string) (remove func(), err error) {
	path := filepath.Join(dir, credentialsFile)
	data, err := json.Marshal(c)
	if err == nil {
		err = store.WriteFile(path, data)
	}
	return func() { _ = os.Remove(path) }, err
}

// ReadCredentials reads a data folder's credentials file. The node that wrote it may have crashed since.
func ReadCredentials(dir string) (c Client, err error) {
	data, err := os.ReadFile(filepath.Join(dir, credentialsFile))
	if err == nil {
		err = json.Unmarshal(data, &c)
	}
	return c, err
}

// Call carries out the operation on a node.
func (o Operation[Request, Response]) Call(ctx context.Context, c Client, request Request) (response Response, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return response, err
	}
	answer, err := c.post(ctx, prefix+string(o), body)
	if err != nil {
		return response, err
	}
	err = errors.Join(json.UnmarshalRead(answer, &response), answer.Close())
	return response, err
}

// PutAttaches returns once the attaches are durable.
func (c Client) PutAttaches(ctx context.Context, attaches []ident.Attach) (stored Stored, err error) {
	answer, err := c.post(ctx, attachesPath, ident.Pack(attaches))
	if err != nil {
		return stored, err
	}
	body, err := io.ReadAll(answer)
	if err == nil && len(body) > 0 { // Only a baseline gets one.
		err = json.Unmarshal(body, &stored)
	}
	return stored, errors.Join(err, answer.Close())
}

// Backup returns a backup as it arrives. The caller closes it.
func (c Client) Backup(ctx context.Context) (io.ReadCloser, error) {
	return c.post(ctx, backupPath, nil)
}

func (c Client) post(ctx context.Context, path string, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, strings.TrimSuffix(c.URL, "/")+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer func() { _ = response.Body.Close() }()
	var e camara.Error
	switch err := json.UnmarshalRead(io.LimitReader(response.Body, 1<<20), &e); {
	case response.StatusCode == http.StatusUnauthorized:
		return nil, ErrToken
	case err != nil || e.Message == "" || response.StatusCode == http.StatusNotFound:
		return nil, fmt.Errorf("%s answered %s: is it swapd's admin port?", c.URL, response.Status)
	}
	return nil, &e
}
