// A PMPI layer that stands in for a slow network. Preloaded, it holds back the completion of every persistent receive and
// every MPI_Iallreduce by DELAY_SECONDS.
//
// It sees nothing of the sender. So the delay begins when a test first finds that the request is complete, and a program
// that tests late pays for the delay in full, however early its messages were sent.

#include <mpi.h>
#include <stdlib.h>

enum { MOST_REQUESTS = 4096 };

// Calls are never concurrent under MPI_THREAD_SERIALIZED, so this needs no lock.
static struct Held {
    MPI_Request request;
    // Zero until the request has been seen complete.
    double due;
} held[MOST_REQUESTS];
static int count;

static struct Held *find(MPI_Request request) {
    for (int k = 0; k < count; k++)
        if (held[k].request == request) return &held[k];
    return NULL;
}

static void watch(MPI_Request request) {
    if (count == MOST_REQUESTS) PMPI_Abort(MPI_COMM_WORLD, 1);
    held[count++] = (struct Held){request, 0};
}

int MPI_Recv_init(void *buffer, int length, MPI_Datatype type, int peer, int tag, MPI_Comm comm, MPI_Request *request) {
    int result = PMPI_Recv_init(buffer, length, type, peer, tag, comm, request);
    watch(*request);
    return result;
}

int MPI_Iallreduce(const void *own, void *all, int length, MPI_Datatype type, MPI_Op op, MPI_Comm comm,
                   MPI_Request *request) {
    int result = PMPI_Iallreduce(own, all, length, type, op, comm, request);
    watch(*request);
    return result;
}

int MPI_Request_free(MPI_Request *request) {
    struct Held *own = find(*request);
    if (own) *own = held[--count];
    return PMPI_Request_free(request);
}

int MPI_Test(MPI_Request *request, int *is_complete, MPI_Status *status) {
    struct Held *own = find(*request);
    if (!own) return PMPI_Test(request, is_complete, status);
    if (own->due == 0) {
        PMPI_Request_get_status(*request, is_complete, MPI_STATUS_IGNORE);
        if (!*is_complete) return MPI_SUCCESS;
        const char *delay = getenv("DELAY_SECONDS");
        own->due = PMPI_Wtime() + (delay ? atof(delay) : 0);
    }
    if (PMPI_Wtime() < own->due) {
        *is_complete = 0;
        return MPI_SUCCESS;
    }
    own->due = 0;
    int result = PMPI_Test(request, is_complete, status);
    // A reduction's request ends with it, and a persistent one lives on.
    if (*request == MPI_REQUEST_NULL) *own = held[--count];
    return result;
}
